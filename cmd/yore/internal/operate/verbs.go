package operate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A Creation is the arguments of Create.
type Creation struct {
	Addrs       []string
	Replicas    int
	Wait        time.Duration // for nodes that are still starting
	AssignSlots bool          // see topology.Order.Assign
}

// Create forms a cluster. The data of each shard's first node becomes the cluster's.
func (o *Operator) Create(ctx context.Context, c Creation) error {
	if err := checkGroups(len(c.Addrs), c.Replicas); err != nil {
		return err
	}
	nodes, err := o.describeNodes(ctx, c.Addrs, c.Wait)
	if err != nil {
		return err
	}
	o.entry, o.lastAnswer = c.Addrs[0], time.Now()
	if o.latest, err = o.report(ctx, o.entry); err != nil {
		return err
	}
	return o.runJob(ctx, request{Order: topology.Order{Verb: topology.Create, Nodes: nodes, Replicas: c.Replicas, Assign: c.AssignSlots}}, true)
}

func checkGroups(addrs, replicas int) error {
	switch {
	case replicas < 0:
		return errors.New("--replicas cannot be negative")
	case replicas >= addrs || addrs%(replicas+1) != 0:
		return fmt.Errorf("with --replicas %d each shard takes %d addresses, and there are %d: give a multiple of that, or another --replicas",
			replicas, uint(replicas)+1, addrs)
	}
	return nil
}

// A Scaling is the arguments of Scale. It has either Add or Remove.
type Scaling struct {
	Add         []string
	Replicas    *int // nil for as many as most shards have
	Remove      string
	DryRun, Yes bool
}

// Scale adds shards or removes one.
func (o *Operator) Scale(ctx context.Context, addr string, s Scaling) (err error) {
	if s.Remove != "" {
		addr = o.currentMember(ctx, addr) // this may be the same command again, after the job has ended
	}
	if _, err := o.connect(ctx, addr); err != nil {
		return err
	}
	e := request{Order: topology.Order{Verb: topology.Scale, Replicas: usualReplicas(o.latest.Map)}}
	if s.Remove != "" {
		// The cluster knows whether an unknown address is the node that it has just removed.
		e.Target, e.Replicas = s.Remove, 0
		if node, ok := o.identify(ctx, s.Remove); ok {
			e.Target = node.Addr()
		}
	} else {
		if s.Replicas != nil {
			e.Replicas = *s.Replicas
		}
		if err := checkGroups(len(s.Add), e.Replicas); err != nil {
			return err
		}
		if e.Nodes, err = o.describeNodes(ctx, s.Add, 0); err != nil {
			return err
		}
	}
	return o.confirmJob(ctx, e, s.DryRun, s.Yes)
}

// confirmJob is runJob, but first shows the plan and asks, if there is a user to ask.
func (o *Operator) confirmJob(ctx context.Context, e request, dryRun, yes bool) error {
	if !dryRun && (yes || o.Answers == nil) {
		return o.runJob(ctx, e, true)
	}

	trial := e
	trial.DryRun = true
	job, _, err := o.start(ctx, trial)
	if err != nil {
		return err
	}
	if o.showPlan(job, e.Order); dryRun {
		o.printLine("This was a dry run: nothing has changed.")
		return nil
	}
	if !job.IsEmpty() && !cli.Confirm(ctx, o.Out, o.Answers, "Go ahead?") {
		return errors.New("the order was not sent")
	}
	o.lastAnswer = time.Now()
	return o.runJob(ctx, e, false)
}

// usualReplicas goes by the commonest size of a shard, and then by the earliest.
func usualReplicas(m *topology.Map) int {
	sizes, usual := make(map[int]int), 1
	for _, s := range m.Shards {
		if sizes[len(s.Nodes)]++; sizes[len(s.Nodes)] > sizes[usual] {
			usual = len(s.Nodes)
		}
	}
	return usual - 1
}

// runJob orders a create or a scale, waits for it, and shows the result.
func (o *Operator) runJob(ctx context.Context, e request, showPlan bool) error {
	job, from, err := o.start(ctx, e)
	if err != nil {
		return err
	}
	if showPlan {
		o.showPlan(job, e.Order)
	}
	if err := o.follow(ctx, job, from); err != nil {
		return err
	}
	o.printLine("Done.")
	return o.showTable(o.latest)
}

// change delivers an order that is over when it is answered, and waits for the other nodes to see it.
func (o *Operator) change(ctx context.Context, e request) error {
	if _, err := o.deliver(ctx, e); err != nil {
		return err
	}
	// The order has succeeded, whatever may have happened since to hide it.
	ctx, cancel := context.WithTimeout(ctx, propagationDelay)
	defer cancel()
	_ = o.await(ctx, e.done, func(nodeReports) {})
	return nil
}

// AddNode adds a node to the shard of the one at addr.
func (o *Operator) AddNode(ctx context.Context, addr, newAddr string) error {
	r, err := o.connect(ctx, addr)
	if err != nil {
		return err
	}
	nodes, err := o.describeNodes(ctx, []string{newAddr}, 0)
	if err != nil {
		return err
	}
	id := nodes[0].ID
	o.printLine("Adding %s to shard %d.", o.addr(nodes[0]), r.Shard)
	err = o.change(ctx, request{
		Order: topology.Order{Verb: topology.AddNode, Nodes: nodes, Target: r.Self.ID}, watch: newAddr,
		done: func(r *topology.Report) bool {
			return r.States[id].Role == topology.Following || r.States[id].Role == topology.Leading
		},
	})
	if err == nil {
		o.printLine("%s has caught up, and votes.", o.addr(nodes[0]))
	}
	return err
}

// RemoveNode takes a node out of its shard.
func (o *Operator) RemoveNode(ctx context.Context, addr, name string) error {
	if _, err := o.connect(ctx, addr); err != nil {
		return err
	}
	node, ok := o.identify(ctx, name)
	if !ok {
		return fmt.Errorf("the cluster has no node %.80q: see yore cluster status", name)
	}
	shard := shardOf(o.latest, node.ID).ID
	err := o.change(ctx, request{
		Order: topology.Order{Verb: topology.RemoveNode, Target: node.ID},
		done:  func(r *topology.Report) bool { return shardOf(r, node.ID) == nil },
	})
	if err == nil {
		o.printLine("%s has left shard %d.", o.addr(node), shard)
	}
	return err
}

// Failover makes the node at addr the leader, or if it already leads, another node.
func (o *Operator) Failover(ctx context.Context, addr string) error {
	first, err := o.connect(ctx, addr)
	if err != nil {
		return err
	}
	id, leads := first.Self.ID, first.States[first.Self.ID].Role == topology.Leading
	var successor topology.Node
	err = o.change(ctx, request{
		Order: topology.Order{Verb: topology.Failover, Target: id},
		done: func(r *topology.Report) bool {
			shard := r.Map.Shard(first.Shard)
			if shard == nil {
				return false
			}
			leader, ok := r.Leader(shard)
			if ok = ok && (leader.ID == id) != leads; ok {
				successor = leader
			}
			return ok
		},
	})
	switch {
	case err != nil:
	case successor.ID == "":
		o.printLine("The lead of shard %d was handed over.", first.Shard)
	default:
		o.printLine("%s leads shard %d.", o.addr(successor), first.Shard)
	}
	return err
}

// Snapshot has every shard save.
func (o *Operator) Snapshot(ctx context.Context, addr string) error {
	if _, err := o.connect(ctx, addr); err != nil {
		return err
	}
	job, from, err := o.start(ctx, request{
		Order: topology.Order{Verb: topology.Snapshot},
		done:  func(r *topology.Report) bool { return r.Map.Job != nil && r.Map.Job.Snapshot },
	})
	if err != nil {
		return err
	}
	if err = o.follow(ctx, job, from); err == nil {
		o.printLine("Every shard has saved a snapshot.")
	}
	return err
}

// Cancel ends the running job.
func (o *Operator) Cancel(ctx context.Context, addr string) error {
	if _, err := o.connect(ctx, addr); err != nil {
		return err
	}
	if _, err := o.pollNodes(ctx); err != nil {
		return err
	}
	job, from := o.latest.Map.Job, version(o.latest)+1
	if job == nil {
		o.printLine("No job is running.")
		return nil
	}
	isOver := func(r *topology.Report) bool {
		return version(r) >= from && (r.Map.Job == nil || r.Map.Job.Title != job.Title)
	}
	if _, err := o.deliver(ctx, request{Order: topology.Order{Verb: topology.Cancel}, done: isOver}); err != nil {
		return err
	}
	if err := o.await(ctx, isOver, func(s nodeReports) { o.showJob(job, s) }); err != nil {
		return err
	}
	o.printLine("Cancelled: %s", job.Title)
	return o.showTable(o.latest)
}
