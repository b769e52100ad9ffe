package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/version"
)

const redisServerUsage = `Usage: %[1]s [FILE] [--DIRECTIVE VALUE...]... [-]
       %[1]s -v | --version | -h | --help

This is Yore, which takes the command line and the redis.conf of Redis.
A dash reads directives from standard input, after those of FILE. Options come last, and win.

  %[1]s /etc/redis/redis.conf
  %[1]s --port 7000 --save 60 1 --loglevel warning
  echo 'maxmemory 1gb' | %[1]s -

Each flag of "yore serve" is a directive too.
`

// redisServer runs the server from the command line of Redis's.
func redisServer(program string, args []string) (status int) {
	var first string
	if len(args) > 0 {
		first = args[0]
	}
	var err error
	switch {
	case first == "-v" || first == "--version":
		// Scripts take the version from after "v=".
		fmt.Printf("Redis server v=%s sha=00000000:0 malloc=go bits=%d build=yore-%s\n", version.Redis, strconv.IntSize, version.String())
	case first == "-h" || first == "--help":
		fmt.Fprintf(os.Stderr, redisServerUsage, program)
		return 1 // as Redis does
	case first == "--test-memory" || first == "--check-system":
		err = fmt.Errorf("%s is not supported: Yore has no tests of the machine", first)
	case slices.Contains(args, "--sentinel"):
		err = errors.New("--sentinel is not supported: Yore cannot be a Sentinel; for failover, run a Yore cluster")
	default:
		var cfg *config.Config
		if cfg, err = config.LoadRedisServer(args, os.Environ(), os.Stdin); err == nil {
			err = launch(cfg, os.Stdout)
		}
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %s\n", program, cli.Printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
		return 1
	}
	return 0
}
