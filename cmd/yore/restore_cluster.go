package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
)

// clusterFlags are the arguments of "yore restore" for a cluster's backup.
type clusterFlags struct {
	shard   int
	partial bool
}

func (f *clusterFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().IntVar(&f.shard, "shard", 0, "Of a cluster, restore only the shard with this `number`, into the folder itself. (default each into shard-N)")
	cmd.Flags().BoolVar(&f.partial, "partial", false, "Of a cluster, take each shard as far as its own backup goes, even if slots or keys are missing.")
	cmd.MarkFlagsMutuallyExclusive("run", "shard")
	cmd.MarkFlagsMutuallyExclusive("run", "partial")
}

// restore fills a folder for each shard if the backup is a cluster's, and otherwise the one folder.
func (f clusterFlags) restore(cmd *cobra.Command, cfg *config.Config, opts storage.Options, req storage.RestoreRequest) error {
	if req.Run != "" {
		return restoreFolder(cmd, cfg, opts, req)
	}
	store := objstore.Retrying(opts.Backup.Store, objstore.Policy{})
	plan, err := persistence.PlanClusterRestore(cmd.Context(), store, storage.ClusterRequest{At: req.At, Partial: f.partial})
	oneShard := cmd.Flags().Changed("shard")
	switch {
	case err != nil:
		return err
	case plan == nil && (oneShard || f.partial):
		return fmt.Errorf("--shard and --partial are for a cluster, and %s has no cluster's backup of that time", store)
	case plan == nil:
		return restoreFolder(cmd, cfg, opts, req)
	case oneShard && !slices.ContainsFunc(plan.Shards, func(s storage.ShardPlan) bool { return s.ID == f.shard }):
		return fmt.Errorf("shard %d had no slots at %s; the shards to restore are %s", f.shard, timespec.Format(plan.Time), shardList(plan))
	}
	out := cmd.OutOrStdout()
	printFindings(out, storage.Report{Notes: plan.Notes})
	for _, shard := range plan.Shards {
		folder := *cfg
		if !oneShard {
			folder.Values.Dir = filepath.Join(cfg.Values.Dir, fmt.Sprint("shard-", shard.ID))
		} else if shard.ID != f.shard {
			continue
		}
		shard.Request.Since = req.Since
		if done, _ := persistence.HoldsShard(*machine.Real(), folder.Values.Dir, shard); done { // or else the restore says what is wrong
			fmt.Fprintf(out, "%s is restored already\n", cli.Printable(folder.Values.Dir))
		} else if err := restoreFolder(cmd, &folder, opts, shard.Request); err != nil {
			return fmt.Errorf("shard %d: %w", shard.ID, err)
		}
		fmt.Fprintf(out, "slots:        %v\n\n", shard.Slots)
	}
	f.printNextSteps(out, plan, oneShard)
	return nil
}

func shardList(plan *storage.ClusterPlan) string {
	ids := make([]string, len(plan.Shards))
	for i, shard := range plan.Shards {
		ids[i] = fmt.Sprint(shard.ID)
	}
	return strings.Join(ids, ", ")
}

func (f clusterFlags) printNextSteps(out io.Writer, plan *storage.ClusterPlan, oneShard bool) {
	fmt.Fprintln(out, "Next:")
	if oneShard && len(plan.Shards) > 1 {
		flags := "--at " + timespec.Format(plan.Time)
		if f.partial {
			flags += " --partial"
		}
		fmt.Fprintf(out, "- Restore the rest of the shards %s, each with %s\n", shardList(plan), flags)
	}
	fmt.Fprintln(out, "- Start a node on each restored folder, and its followers on empty folders, all with --cluster-enabled yes.")
	fmt.Fprintln(out, "- Run yore cluster create, and name each restored node first among the addresses of its shard.")
}
