package main

import (
	"os"
	"slices"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
)

// redisServer runs the server with Redis's defaults for the folder and the addresses.
func redisServer(_ string, args []string) (status int) {
	defaults := []string{"serve", "--dir", ".", "--bind", "* -::*"}
	return cli.Run(slices.Concat(defaults, args), os.Stdout, os.Stderr, serveCommand())
}
