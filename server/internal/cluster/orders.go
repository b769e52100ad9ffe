package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	orderRPC     leaderRPC[topology.Order, *topology.Job] = "order"
	keyCountsRPC leaderRPC[none, keyCounts]               = "census"
)

var errNotCoordinator = errors.New("another shard keeps the map now; try again")

// Manage carries out an operator's order, or has the right node do so.
func (n *Node) Manage(ctx context.Context, o topology.Order) (*topology.Job, error) {
	report := n.Report()
	switch {
	case o.Verb == topology.Create && report.Shard == 0:
		return n.create(o)
	case report.Map == nil:
		return nil, errors.New("this node is in no cluster: form one with `yore cluster create`")
	case o.Verb == topology.Reconnect:
		n.exchangeStatus(ctx, o.Nodes)
		return nil, nil
	case o.Verb == topology.AddNode || o.Verb == topology.RemoveNode || o.Verb == topology.Failover:
		return nil, n.manageShard(ctx, o, report)
	}
	job, err := orderRPC.call(ctx, n, report.Map.Coordinator, o)
	if coordinatorID := n.currentMap().Coordinator; err != nil && coordinatorID != report.Map.Coordinator {
		return orderRPC.call(ctx, n, coordinatorID, o)
	}
	return job, err
}

func (n *Node) manageShard(ctx context.Context, o topology.Order, report *topology.Report) (err error) {
	shard, target, err := locate(report.Map, o.Target)
	if err != nil {
		return err
	}
	switch leader, _ := report.Leader(shard); {
	case o.DryRun:
		return fmt.Errorf("%s has no dry run", o.Verb)
	case o.Verb == topology.RemoveNode:
		_, err = removeNodeRPC.call(ctx, n, shard.ID, target)
	case o.Verb == topology.Failover && leader.ID == target.ID:
		_, err = failoverRPC.call(ctx, n, shard.ID, leaderTransfer{From: target.ID})
	case o.Verb == topology.Failover:
		_, err = failoverRPC.call(ctx, n, shard.ID, leaderTransfer{To: target.ID})
	case len(o.Nodes) != 1:
		return errors.New("add-node takes one node")
	default:
		_, err = addNodeRPC.call(ctx, n, shard.ID, o.Nodes[0])
	}
	return err
}

func locate(m *topology.Map, name string) (*topology.Shard, topology.Node, error) {
	shard, node := m.Find(name)
	if shard == nil {
		return nil, node, fmt.Errorf("%.80q is not the address or ID of a node of this cluster: see `yore cluster status`", name)
	}
	return shard, node, nil
}

// title names an order, so that one which is given again is recognised.
func title(o topology.Order) string {
	addrs := make([]string, len(o.Nodes))
	for i, node := range o.Nodes {
		addrs[i] = node.Addr()
	}
	switch {
	case o.Verb == topology.Create:
		return "create " + strings.Join(addrs, " ")
	case len(addrs) > 0:
		return "scale --add " + strings.Join(addrs, ",")
	case o.Target != "":
		return "scale --remove " + o.Target
	}
	return string(o.Verb)
}

// create starts a cluster with this node's shard as its coordinator. A job does the rest.
func (n *Node) create(o topology.Order) (*topology.Job, error) {
	n.placementMu.Lock()
	defer n.placementMu.Unlock()
	if n.group().Shard != 0 {
		return nil, errors.New("this node has just entered a cluster")
	}
	if len(o.Nodes) == 0 || o.Nodes[0].ID != n.Self.ID {
		return nil, errors.New("a cluster is created by the first of its nodes")
	}
	m := &topology.Map{Cluster: randomID(), Version: 1, Coordinator: 1, Format: n.Data.Format(), Job: &topology.Job{Title: title(o)}}
	found, err := n.findBackups(o)
	if err != nil {
		return nil, err
	}
	for _, c := range found {
		m.Format = max(m.Format, c.Format)
	}
	if err := n.addShards(m, o, func(shard int) bool { return shard == 1 || found[shard] != nil }); err != nil {
		return nil, err
	}
	allowed, err := n.allowedBy(n.ctx, o.Nodes)
	if err != nil {
		return nil, err
	}
	m.Format = max(m.Format, allowed)
	switch count := len(m.Shards); {
	case found != nil:
		if err := found.plan(m, o.Assign); err != nil {
			return nil, err
		}
	case n.Data.Pristine():
		for i := range m.Shards {
			m.Shards[i].Ranges = slot.Span((i*slot.Ranges+count-1)/count, ((i+1)*slot.Ranges+count-1)/count)
		}
	default:
		c, err := n.countKeys()
		if err != nil {
			return nil, err
		}
		if c.OtherDatabases && count > 1 {
			return nil, errOtherDatabases
		}
		m.Shards[0].Ranges = slot.Every()
		schedule(m, &c.Keys)
	}
	if o.DryRun {
		return m.Job, nil
	}
	return m.Job, n.joinShard(joinRequest{Shard: 1, Map: m}, func() error { return nil })
}

var errOtherDatabases = errors.New("a cluster of several shards has only database 0, and others hold keys: move or flush those first")

// addShards groups an order's nodes into shards, and adds them to a map and to its job. The nodes
// must be empty, except the first of each shard for which keepsData returns true.
func (n *Node) addShards(m *topology.Map, o topology.Order, keepsData func(shard int) bool) error {
	size := o.Replicas + 1
	switch {
	case size < 1:
		return errors.New("the number of replicas cannot be negative")
	case len(o.Nodes)%size != 0:
		return fmt.Errorf("%d nodes do not make whole shards of %d (a leader and --replicas %d)", len(o.Nodes), size, o.Replicas)
	case len(m.Shards)+len(o.Nodes)/size > slot.Ranges:
		return fmt.Errorf("a cluster has at most %d shards", slot.Ranges)
	}
	for i, node := range o.Nodes {
		if _, twice := find(o.Nodes[:i], node.ID); twice {
			return fmt.Errorf("%s is named twice", node.Addr())
		}
		if shard, _ := m.Find(node.ID); shard != nil {
			return fmt.Errorf("%s is in shard %d of this cluster already", node.Addr(), shard.ID)
		}
		if i%size == 0 && keepsData(m.LastShard+1+i/size) {
			continue
		}
		if err := n.checkCandidate(n.ctx, node, group{Cluster: m.Cluster}, m.StorageFormat()); err != nil {
			return err
		}
	}
	for nodes := range slices.Chunk(o.Nodes, size) {
		m.LastShard++
		m.Shards, m.Job.NewShards = append(m.Shards, topology.Shard{ID: m.LastShard, Nodes: nodes}), append(m.Job.NewShards, m.LastShard)
	}
	return nil
}

// schedule gives a map's job the moves that even out the ranges.
func schedule(m *topology.Map, keys *[slot.Ranges]int64) {
	m.Job.Moves = plan(m.Shards, m.Job.Retire, keys, m.LastMove)
	m.LastMove += int64(len(m.Job.Moves))
}

// acceptOrder runs on the coordinator: it checks an order and records its job.
func (r *LeaderTerm) acceptOrder(o topology.Order) (*topology.Job, error) {
	if o.Verb == topology.Cancel {
		return r.cancel()
	}
	r.mapMu.Lock()
	defer r.mapMu.Unlock()
	m := r.draftMap()
	switch {
	case m.Coordinator != r.placement.Shard:
		return nil, errNotCoordinator
	case r.meta.Load().Unsettled:
		return nil, errUnsettled
	case m.Job != nil && (m.Job.Title != title(o) || m.Job.Snapshot):
		return nil, fmt.Errorf("`%s` is running: wait for it, or end it with `yore cluster cancel`", m.Job.Title)
	case m.Job != nil:
		return m.Job, nil
	}
	m.Job = &topology.Job{Title: title(o)}
	var err error
	switch o.Verb {
	case topology.Snapshot:
		m.Job.Snapshot = true
	case topology.Scale:
		err = r.planScale(m, o)
	case topology.AssignSlots:
		err = r.planAssignment(m)
	case topology.Create:
		if !hasAll(m, o.Nodes) {
			err = fmt.Errorf("%s is in a cluster already", o.Nodes[0].Addr())
		}
	default:
		err = fmt.Errorf("there is no order %.40q", o.Verb)
	}
	if job := m.Job; err != nil || o.DryRun || job.IsEmpty() {
		return job, err
	}
	r.node.Log.Info("starting a job", "job", m.Job.Title, "moves", len(m.Job.Moves))
	return m.Job, r.publishMap(m)
}

func hasAll(m *topology.Map, nodes []topology.Node) bool {
	return !slices.ContainsFunc(nodes, func(node topology.Node) bool {
		shard, _ := m.Find(node.ID)
		return shard == nil
	})
}

func (r *LeaderTerm) planScale(m *topology.Map, o topology.Order) error {
	if unowned := m.Unowned(); !unowned.Empty() {
		return fmt.Errorf("slots %v have no owner: run `yore cluster assign-slots` first", unowned)
	}
	existing := m.Shards
	if o.Target != "" {
		shard, _, err := locate(m, o.Target)
		switch {
		case len(o.Nodes) > 0:
			return errors.New("add and remove shards one after the other")
		case err != nil && m.LastJob == m.Job.Title:
			return nil
		case err != nil:
			return err
		case len(m.Shards) == 1:
			return errors.New("the last shard cannot be removed")
		}
		m.Job.Retire = shard.ID
	} else if !hasAll(m, o.Nodes) {
		if err := r.node.addShards(m, o, func(int) bool { return false }); err != nil {
			return err
		}
	}
	var keys [slot.Ranges]int64
	for _, shard := range existing {
		c, err := keyCountsRPC.call(r.ctx, r.node, shard.ID, none{})
		if err != nil {
			return err
		}
		if c.OtherDatabases && len(existing) == 1 && len(m.Shards) > 1 {
			return errOtherDatabases
		}
		for i := range shard.Ranges.Each() {
			keys[i] = c.Keys[i]
		}
	}
	schedule(m, &keys)
	return nil
}

type keyCounts struct {
	Keys           [slot.Ranges]int64 `json:"keys"`
	OtherDatabases bool               `json:"other_databases"`
}

func (r *LeaderTerm) countKeysOnRequest(none) (keyCounts, error) { return r.node.countKeys() }

func (n *Node) countKeys() (keyCounts, error) {
	keys, err := n.Data.KeyCounts()
	return keyCounts{keys, n.host.UsesOtherDatabases()}, err
}
