// Yore is a Redis server that remembers. See "yore help" for its commands.
//
// Under the name of one of Redis's programs, it takes that program's command line.
package main

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/rediscli"
	"github.com/yoredb/yore/cmd/yore/internal/service"
)

func main() {
	if parent := service.FindParent(); parent != nil {
		os.Exit(runDaemon(parent))
	}
	os.Exit(run(programName(os.Args[0]), os.Args[1:]))
}

func run(program string, args []string) (status int) {
	switch program {
	case "redis-server", "valkey-server":
		return redisServer(program, args)
	case "redis-cli", "valkey-cli":
		return rediscli.Run(program, args)
	default:
		return cli.Run(args, os.Stdout, os.Stderr, serveCommand(), cliCommand(), clusterCommand(), checkCommand(), backupCommand(), restoreBackupCommand(),
			importCommand(), exportCommand(), activityCommand(), diffCommand(), undoCommand(), rewindCommand())
	}
}

// programName returns the name by which the binary was started, which may be that of a link.
func programName(path string) string {
	return strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".exe")
}
