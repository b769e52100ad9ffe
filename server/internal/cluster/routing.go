package cluster

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A RoutingState says which commands a node may run. It is replaced, never edited.
type RoutingState struct {
	Rights
	// Generation counts the changes of Rights. A command that was checked in one generation must
	// be checked again in the next.
	Generation int64
	// Leader is the shard's leader, as far as is known. Its ID is "" if there is none.
	Leader topology.Node
	// Changed is closed when this state has been replaced.
	Changed chan struct{}
}

// Rights is the part of a RoutingState that commands depend on.
type Rights struct {
	Formed     bool        // the node is or was in a cluster
	Member     bool        // it is replicating a shard
	LeaderTerm *LeaderTerm // nil unless it takes commands as the leader
	Serves     slot.Set    // the shard's ranges, except the paused ones
	Paused     slot.Set    // ranges that the shard still owns, and is about to hand over
	Leaving    bool        // a move has paused ranges, or their keys have yet to be dropped
	Sharded    bool        // the cluster has more than one shard
}

// RoutingState returns the node's current routing state. It takes no lock.
func (n *Node) RoutingState() *RoutingState { return n.routing.Load() }

// refresh brings the routing state up to date.
func (n *Node) refresh() {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.RoutingState()
	if old.Leader.ID == n.Self.ID {
		n.lastLed = time.Now()
	}
	next := RoutingState{Generation: old.Generation}
	next.Formed = n.clusterMap != nil
	next.Sharded = next.Formed && len(n.clusterMap.Shards) > 1
	if m := n.member.Load(); m != nil && !n.replaced() {
		c := m.meta.Load()
		if owned := n.Data.Owned(); c.Map != nil && (owned == nil || *owned != c.Owned) {
			n.Data.SetOwned(new(c.Owned))
		}
		next.Member = true
		next.LeaderTerm = m.leaderTerm.Load()
		next.Serves = c.Owned
		next.Leaving = c.Leaving != nil
		if next.Leaving {
			next.Serves = c.Owned.Minus(c.Leaving.Ranges)
			next.Paused = c.Owned.Intersect(c.Leaving.Ranges)
		}
		if c.Unsettled {
			next.Serves, next.Paused, next.Leaving = slot.Set{}, c.Owned, true
		}
		next.Leader, _ = c.member(m.leader())
	}
	if next.Rights != old.Rights {
		next.Generation++
	} else if next.Leader == old.Leader {
		return
	}
	next.Changed = make(chan struct{})
	n.routing.Store(&next)
	close(old.Changed)
}

// observeMap keeps m if it is a newer version of the node's cluster map.
func (n *Node) observeMap(m *topology.Map) {
	n.mu.Lock()
	if m != nil && n.clusterMap != nil && m.Cluster == n.clusterMap.Cluster {
		n.clusterMap = newerMap(n.clusterMap, m)
	}
	n.mu.Unlock()
	n.refresh()
}

// newerMap chooses between two maps of a cluster. A recovered coordinator that missed the adding of
// a shard may have used its versions again, so a map that knows of more shards always wins.
func newerMap(ours, theirs *topology.Map) *topology.Map {
	switch {
	case theirs.LastShard < ours.LastShard:
		return ours
	case theirs.Version > ours.Version:
		return theirs
	case theirs.LastShard > ours.LastShard:
		theirs = theirs.Clone()
		theirs.Version = ours.Version + 1
		return theirs
	}
	return ours
}

// Redirect returns the leader of the shard that owns a range. It reports false if that leader is
// this node, or is unknown.
func (n *Node) Redirect(r int) (topology.Node, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.clusterMap == nil {
		return topology.Node{}, false
	}
	leader, ok := n.leaderOf(n.ownerOf(r))
	return leader, ok && leader.ID != n.Self.ID
}

// UnownedRanges returns the ranges that the map gives to no shard, as after a recovery that lost them.
func (n *Node) UnownedRanges() slot.Set {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.clusterMap == nil {
		return slot.Set{}
	}
	return n.clusterMap.Unowned()
}

// ownerOf returns the shard that owns a range, or 0. During a move, the source and the target
// know the owner before the map does. The caller holds n.mu.
func (n *Node) ownerOf(r int) int {
	own := n.shardMeta()
	if own != nil && own.Owned.Has(r) {
		return n.placement.Shard
	}
	owner := n.clusterMap.Owner(r)
	if owner == nil {
		return 0
	}
	if move := currentMove(n.clusterMap); move != nil && move.Ranges.Has(r) && own != nil && move.From == n.placement.Shard {
		// Check that the move has really begun: a member that is catching up may lack the range
		// only because it has not yet applied the entry that gave it to this shard.
		if own.Leaving != nil && own.Leaving.ID == move.ID || own.LastMove >= move.ID {
			return move.To
		}
	}
	return owner.ID
}

// shardMeta returns the metadata of the node's shard, or nil if it has none yet.
func (n *Node) shardMeta() *shardMeta {
	if m := n.member.Load(); m != nil && m.meta.Load().Map != nil {
		return m.meta.Load()
	}
	return nil
}

func currentMove(m *topology.Map) *topology.Move {
	if job := m.Job; job != nil && len(job.NewShards)+len(job.Fixes) == 0 && job.Done < len(job.Moves) {
		return &job.Moves[job.Done]
	}
	return nil
}

// LedWithin reports whether the node is Raft's leader now, even if its routing state does not say
// so yet, or was the leader less than d ago.
func (n *Node) LedWithin(d time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.member.Load()
	return m != nil && m.raft.State() == raft.Leader || time.Since(n.lastLed) < d
}

// NoteSentinel records that a client uses the Sentinel commands to find the leader.
func (n *Node) NoteSentinel() { n.sentinel.Store(true) }

// HasSentinelClients reports whether any node of the shard has seen such a client.
func (n *Node) HasSentinelClients() bool { return n.sentinel.Load() }
