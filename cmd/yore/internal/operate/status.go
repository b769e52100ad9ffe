package operate

import (
	"context"
	"encoding/json"
	"fmt"
	"text/tabwriter"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/format"
)

// Status shows the cluster as the node at addr sees it, and fails if a shard has no leader.
func (o *Operator) Status(ctx context.Context, addr string, asJSON bool) error {
	r, err := o.connect(ctx, addr)
	if err != nil {
		return err
	}
	if coordinator := r.Map.Shard(r.Map.Coordinator); r.Map.Job != nil && coordinator != nil {
		if leader, ok := r.Leader(coordinator); ok && leader.ID != r.Self.ID {
			if theirs, err := o.report(ctx, o.addr(leader)); err == nil {
				r.JobError = theirs.JobError
			}
		}
	}
	o.askFormats(ctx, r)
	if asJSON {
		out := json.NewEncoder(o.Out)
		out.SetIndent("", "  ")
		err = out.Encode(r)
	} else {
		err = o.showTable(r)
	}
	if ids := leaderless(r); err == nil && len(ids) > 0 {
		return fmt.Errorf("%s knows no leader of %s", addr, shards(ids))
	}
	return err
}

func (o *Operator) showTable(r *topology.Report) error {
	var troubles []string
	table := tabwriter.NewWriter(o.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SHARD\tSLOTS\tNODE\tID\tROLE\tTERM\tAPPLIED\tKEYS")
	for _, s := range r.Map.Shards {
		for _, n := range s.Nodes {
			state, addr := r.States[n.ID], cli.Printable(o.addr(n))
			counts := fmt.Sprintf("%d\t%d\t%d", state.Term, state.Applied, state.Keys)
			if state.Role == topology.Down {
				counts = "-\t-\t-"
			}
			fmt.Fprintf(table, "%d\t%d\t%s\t%.*s\t%s\t%s\n", s.ID, s.Ranges.Len()*slot.PerRange, addr,
				shortID, cli.Printable(n.ID), cli.Printable(string(state.Role)), counts)
			if state.Error != "" {
				troubles = append(troubles, addr+": "+state.Error)
			}
			if state.ToCopy > 0 {
				troubles = append(troubles, addr+": "+copied(state))
			}
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, line := range troubles {
		o.printLine("%s", line)
	}
	o.showFormat(r)
	if job := r.Map.Job; job != nil {
		o.printLine("Running: %s (%s)", job.Title, currentStep(job))
		if r.JobError != "" {
			o.printLine("Held up: %s", r.JobError)
		}
	}
	return nil
}

// askFormats asks nodes for the storage formats that a report lacks. A node of an earlier release
// leaves them out of what it passes on about the others.
func (o *Operator) askFormats(ctx context.Context, r *topology.Report) {
	for _, s := range r.Map.Shards {
		for _, n := range s.Nodes {
			state := r.States[n.ID]
			if state.MaxFormat != 0 || state.Role == topology.Down || n.ID == r.Self.ID {
				continue
			}
			if theirs, err := o.report(ctx, o.addr(n)); err == nil {
				own := theirs.States[n.ID]
				state.Format, state.MaxFormat = own.Format, own.MaxFormat
				r.States[n.ID], r.Map.Format = state, max(r.Map.Format, own.Format)
			}
		}
	}
}

// showFormat shows the cluster's storage format, and the nodes that keep it from rising.
func (o *Operator) showFormat(r *topology.Report) {
	inUse := r.Map.StorageFormat()
	o.printLine("Storage format: %d", inUse)
	for _, s := range r.Map.Shards {
		for _, n := range s.Nodes {
			if state := r.States[n.ID]; inUse < format.Latest && state.AllowedFormat() <= inUse {
				o.printLine("Format %d waits for %s, which %s", inUse+1, o.addr(n), state.FormatLimit())
			}
		}
	}
}
