package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/operate"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/server/nodedir"
)

// A folderChange is a subcommand of "yore cluster" that works on the folder of a stopped node.
type folderChange struct {
	use, short string
	run        func(machine.Machine, string, func(*topology.Survivor) bool) error
	explain    func(io.Writer, *topology.Survivor)
	done       string
}

func recoverCommand() *cobra.Command {
	return folderChange{
		use: "recover", short: "Make a stopped node its shard's only member, when the majority is lost for good",
		run: nodedir.Recover, explain: operate.ExplainRecovery,
		done: "The node is now its shard's only member. Start it, then add empty nodes with yore cluster add-node.",
	}.command()
}

func restoreCommand() *cobra.Command {
	return folderChange{
		use: "restore", short: "Make a copy of a node's folder ready to be a shard of a new cluster",
		run: nodedir.Restore, explain: operate.ExplainRestore,
		done: "The folder is in no cluster. Start a node on it, and name that node first of its shard in yore cluster create.",
	}.command()
}

func (f folderChange) command() *cobra.Command {
	cmd := &cobra.Command{Use: f.use, Short: f.short}
	yes := cmd.Flags().BoolP("yes", "y", false, "Do not ask.")
	dryRun := cmd.Flags().Bool("dry-run", false, "Only say what the folder holds, and what would happen.")
	return cli.Configure(cmd, func(cfg *config.Config) error {
		cli.Warn(cmd, cfg)
		out, approved := cmd.OutOrStdout(), false
		err := f.run(*machine.Real(), cfg.Values.Dir, func(v *topology.Survivor) bool {
			if v != nil {
				f.explain(out, v)
			}
			approved = !*dryRun && (v == nil || *yes || cli.Confirm(cmd.Context(), out, cmd.InOrStdin(), "Go ahead?"))
			return approved
		})
		switch {
		case err != nil:
			return err
		case *dryRun:
			fmt.Fprintln(out, "This was a dry run: nothing has changed.")
		case !approved:
			return errors.New("nothing has changed: answer yes, or give --yes")
		default:
			fmt.Fprintln(out, f.done)
		}
		return nil
	}, "dir")
}
