package operate

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/format"
)

// StatusOptions are the flags of "yore cluster status".
type StatusOptions struct {
	JSON   bool
	Strict bool // fail unless every node is healthy
}

// Status shows the cluster as the node at addr sees it, and fails if a shard has stopped.
func (o *Operator) Status(ctx context.Context, addr string, opts StatusOptions) error {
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
	o.askNodes(ctx, r)
	r.Assess()
	if opts.JSON {
		out := json.NewEncoder(o.Out)
		out.SetIndent("", "  ")
		err = out.Encode(r)
	} else {
		err = o.show(r, true)
	}
	if err != nil {
		return err
	}
	return o.verdict(r, addr, opts.Strict)
}

// verdict returns the error that decides the exit status.
func (o *Operator) verdict(r *topology.Report, addr string, strict bool) error {
	if ids := leaderless(r); len(ids) > 0 {
		return fmt.Errorf("%s knows no leader of %s", addr, shards(ids))
	}
	if unowned := r.Map.Unowned(); !unowned.Empty() {
		return fmt.Errorf("slots %v have no owner", unowned)
	}
	for _, h := range r.Shards {
		if h.Stopped {
			return fmt.Errorf("shard %d has a leader, but stuck nodes keep it from taking writes", h.Shard)
		}
	}
	for _, n := range nodesOf(r.Map) {
		if strict && !r.States[n.ID].KeepsUp() {
			return fmt.Errorf("%s is not healthy", cli.Printable(o.addr(n)))
		}
	}
	return nil
}

// showTable shows the cluster at the end of a job. It leaves out health, which new nodes take a
// moment to establish.
func (o *Operator) showTable(r *topology.Report) error { return o.show(r, false) }

func (o *Operator) show(r *topology.Report, withHealth bool) error {
	var troubles []string
	table := tabwriter.NewWriter(o.Out, 0, 0, 2, ' ', 0)
	row := func(cells, health string) {
		if withHealth {
			cells += "\t" + health
		}
		fmt.Fprintln(table, cells)
	}
	row("SHARD\tSLOTS\tNODE\tID\tROLE\tTERM\tAPPLIED\tKEYS", "LAG\tHEALTH")
	for _, s := range r.Map.Shards {
		for _, n := range s.Nodes {
			state, addr := r.States[n.ID], cli.Printable(o.addr(n))
			counts, lag := fmt.Sprintf("%d\t%d\t%d", state.Term, state.Applied, state.Keys), fmt.Sprint(state.LagEntries)
			if state.Role == topology.Down {
				counts = "-\t-\t-"
			}
			if state.Applied == 0 {
				lag = "-"
			}
			cells := fmt.Sprintf("%d\t%d\t%s\t%.*s\t%s\t%s", s.ID, s.Ranges.Len()*slot.PerRange, addr,
				shortID, cli.Printable(n.ID), cli.Printable(string(state.Role)), counts)
			row(cells, lag+"\t"+cli.Printable(cmp.Or(string(state.Health), "unknown")))
			troubles = append(troubles, troublesOf(addr, state)...)
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, line := range troubles {
		o.printLine("%s", line)
	}
	if withHealth {
		for _, h := range r.Shards {
			o.showRisk(h)
		}
		for _, line := range backupLines(r, o.addr) {
			o.printLine("%s", line)
		}
	}
	if unowned := r.Map.Unowned(); !unowned.Empty() {
		o.printLine("Slots %v have no owner. To start them again with no keys, run yore cluster assign-slots", unowned)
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

func troublesOf(addr string, state topology.State) (lines []string) {
	switch {
	case state.Health == topology.Stuck:
		lines = append(lines, addr+" "+state.WhyStuck())
	case state.Health == topology.Behind && state.Lag() >= topology.MaxLag:
		lines = append(lines, fmt.Sprintf("%s is %v behind, and catching up", addr, state.Lag().Round(time.Second)))
	}
	if state.Error != "" {
		lines = append(lines, addr+": "+state.Error)
	}
	if state.ToCopy > 0 {
		lines = append(lines, addr+": "+copied(state))
	}
	return lines
}

// showRisk says so if a shard cannot afford a failure.
func (o *Operator) showRisk(h topology.ShardHealth) {
	healthy := fmt.Sprintf("%d of its %d voting nodes are healthy", h.Healthy, h.Voters)
	switch {
	case h.Stopped:
		o.printLine("Shard %d takes no writes: %s", h.Shard, healthy)
	case h.Spare < 0:
		o.printLine("Shard %d lacks a healthy majority, so its writes may wait: %s", h.Shard, healthy)
	case h.Spare == 0 && h.Healthy == h.Voters:
		o.printLine("Shard %d is one failure from stopping, as is any shard of fewer than 3 nodes", h.Shard)
	case h.Spare == 0:
		o.printLine("Shard %d is one failure from stopping: %s", h.Shard, healthy)
	}
}

// askNodes asks nodes for what a report lacks. A node of an earlier release judges no node's health,
// and leaves the storage formats out of what it passes on about the others.
func (o *Operator) askNodes(ctx context.Context, r *topology.Report) {
	for _, s := range r.Map.Shards {
		for _, n := range s.Nodes {
			if state := r.States[n.ID]; state.MaxFormat != 0 || state.Role == topology.Down || n.ID == r.Self.ID {
				continue
			}
			if theirs, err := o.report(ctx, o.addr(n)); err == nil {
				own, state := theirs.States[n.ID], r.States[n.ID]
				state.Format, state.MaxFormat, state.Backup = own.Format, own.MaxFormat, own.Backup
				r.States[n.ID], r.Map.Format = state, max(r.Map.Format, own.Format)
				copyHealth(r, theirs, s.Nodes)
			}
		}
	}
}

// copyHealth gives the nodes that have no health in one report what they have in another.
func copyHealth(to, from *topology.Report, nodes []topology.Node) {
	for _, n := range nodes {
		if s, judged := to.States[n.ID], from.States[n.ID]; s.Health == "" && judged.Role != topology.Down {
			s.Health, s.NonVoter = judged.Health, judged.NonVoter
			s.LagMillis, s.StalledMillis, s.DiskWaitMillis = judged.LagMillis, judged.StalledMillis, judged.DiskWaitMillis
			to.States[n.ID] = s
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
