// Yore is a Redis server that remembers. See "yore help" for its commands.
package main

import (
	"os"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
)

func main() {
	os.Exit(cli.Run(os.Args[1:], os.Stdout, os.Stderr, serveCommand(), cliCommand(), clusterCommand(), checkCommand(), importCommand(), exportCommand(),
		activityCommand(), diffCommand(), undoCommand()))
}
