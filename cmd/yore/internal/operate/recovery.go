package operate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/topology"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

func showSurvivor(out io.Writer, v *topology.Survivor) {
	others := make([]string, len(v.Others))
	for i, n := range v.Others {
		others[i] = cli.Printable(n.Addr())
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Node:\t%.*s, of shard %d\n", shortID, cli.Printable(v.ID), v.Shard)
	fmt.Fprintf(table, "Other members:\t%s\n", cmp.Or(strings.Join(others, ", "), "none"))
	fmt.Fprintf(table, "Slots:\t%s\n", cmp.Or(v.Slots.String(), "none"))
	fmt.Fprintf(table, "Keys:\t%d\n", v.Keys)
	fmt.Fprintf(table, "Last commit:\t%s\n", v.LastCommit.UTC().Format(timeLayout))
	fmt.Fprintf(table, "Raft's log:\tterm %d, entry %d\n", v.Term, v.Index)
	if !v.Recovered.IsZero() {
		fmt.Fprintf(table, "Last recovery:\t%s\n", v.Recovered.UTC().Format(time.RFC3339))
	}
	_ = table.Flush() // like every other print, it has nobody to tell
	fmt.Fprintln(out)
	if v.Incomplete {
		fmt.Fprintln(out, "Warning: this node stopped while it was catching up, so it lacks writes that its shard had acknowledged. Prefer another node.")
	}
	if v.Unapplied > 0 {
		fmt.Fprintf(out, "Batches of writes in Raft's log that are not known to be committed: %d. They will be applied, since clients may have been told of them.\n", v.Unapplied)
	}
}

// ExplainRecovery says what "yore cluster recover" is about to do.
func ExplainRecovery(out io.Writer, v *topology.Survivor) {
	showSurvivor(out, v)
	if v.Replaced {
		fmt.Fprintln(out, "Warning: the shard has already been recovered from another node. Going ahead turns that node away, and loses every write since.")
	}
	fmt.Fprintf(out, "Any write that the shard acknowledged after %s will be lost.\n", v.LastCommit.UTC().Format(timeLayout))
	fmt.Fprintln(out, "If several nodes survive, run this with --dry-run on each, and recover only the one with the highest term, and then the highest entry.")
	if v.Job != "" {
		fmt.Fprintf(out, "The job `%s` was running. It goes on if it can.\n", cli.Printable(v.Job))
	}
	if v.Shards > 1 {
		fmt.Fprintln(out, "The node will serve its slots once every other shard has a leader, and has said that they did not move there.")
	}
	fmt.Fprintln(out, "The other members will be turned away. Make sure that they are stopped: until they reach a node that knows of this, a majority of them can still take writes.")
}

// ExplainRestore says what "yore cluster restore" is about to do.
func ExplainRestore(out io.Writer, v *topology.Survivor) {
	showSurvivor(out, v)
	fmt.Fprintln(out, "The folder will leave its cluster for good, and keep its data, history and slots. Run this on a copy, not on the folder of a member.")
}

// Reconnect tells each node of a cluster where the others now are.
func (o *Operator) Reconnect(ctx context.Context, addrs []string) error {
	nodes, err := o.describeNodes(ctx, addrs, 0)
	if err != nil {
		return err
	}
	var first *topology.Report
	for _, addr := range addrs {
		r, err := o.connect(ctx, addr)
		if err != nil {
			return err
		}
		if first = cmp.Or(first, r); r.Map.Cluster != first.Map.Cluster {
			return fmt.Errorf("%s and %s are in different clusters", addrs[0], addr)
		}
	}
	for _, addr := range addrs {
		if err := o.send(ctx, addr, topology.Order{Verb: topology.Reconnect, Nodes: nodes}).err; err != nil {
			return err
		}
	}
	wait, cancel := context.WithTimeout(ctx, clusterTimeout/2)
	defer cancel()
	reconnected := func(r *topology.Report) bool {
		for _, n := range nodes {
			if shard, known := r.Map.Find(n.ID); shard != nil && known != n {
				return false
			}
		}
		return len(leaderless(r)) == 0
	}
	if err := o.await(wait, reconnected, func(nodeReports) {}); err != nil && ctx.Err() == nil {
		return errors.New("the nodes have been told of each other, but a shard still has no leader: name a majority of every shard, and see yore cluster status")
	} else if err != nil {
		return err
	}
	return o.showTable(o.latest)
}

// AssignSlots gives the slots that have no owner to a shard, where they start empty.
func (o *Operator) AssignSlots(ctx context.Context, addr string, yes bool) error {
	if _, err := o.connect(ctx, addr); err != nil {
		return err
	}
	return o.confirmJob(ctx, request{Order: topology.Order{Verb: topology.AssignSlots}}, false, yes)
}
