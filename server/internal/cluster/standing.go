package cluster

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A RoutingState is which commands a node may run. It is replaced, never edited.
type RoutingState struct {
	Rights
	// Generation counts the changes of Rights. What was admitted in one era must be admitted
	// again in the next.
	Generation int64
	// Leader is the shard's, as far as is known. Its ID is "" if there is none.
	Leader topology.Node
	// Changed is closed when the standing has been replaced.
	Changed chan struct{}
}

// Rights is the part of a Standing that commands depend on.
type Rights struct {
	Formed     bool        // the node is or was in a cluster
	Member     bool        // it is replicating a shard
	LeaderTerm *LeaderTerm // nil unless it takes commands as the leader
	Serves     slot.Set    // the shard's ranges, but for those that are paused
	Paused     slot.Set    // it owns them still, and is about to hand them over
	Leaving    bool        // there is such a move, or its keys have yet to be dropped
	Sharded    bool        // the cluster has more than one shard
}

// RoutingState returns the node's standing. It takes no lock.
func (n *Node) RoutingState() *RoutingState { return n.standing.Load() }

// refresh brings the standing up to date.
func (n *Node) refresh() {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.RoutingState()
	if old.Leader.ID == n.Self.ID {
		n.led = time.Now()
	}
	next := RoutingState{Generation: old.Generation}
	next.Formed = n.atlas != nil
	next.Sharded = next.Formed && len(n.atlas.Shards) > 1
	if m := n.member.Load(); m != nil {
		c := m.charter.Load()
		next.Member, next.LeaderTerm, next.Serves = true, m.reign.Load(), c.Owned
		if next.Leaving = c.Leaving != nil; next.Leaving {
			next.Serves, next.Paused = c.Owned.Minus(c.Leaving.Ranges), c.Owned.Intersect(c.Leaving.Ranges)
		}
		next.Leader, _ = c.member(m.leader())
	}
	if next.Rights != old.Rights {
		next.Generation++
	} else if next.Leader == old.Leader {
		return
	}
	next.Changed = make(chan struct{})
	n.standing.Store(&next)
	close(old.Changed)
}

// learn takes note of a map, if it is newer than the node's.
func (n *Node) learn(m *topology.Map) {
	n.mu.Lock()
	if m != nil && n.atlas != nil && m.Cluster == n.atlas.Cluster && m.Version > n.atlas.Version {
		n.atlas = m
	}
	n.mu.Unlock()
	n.refresh()
}

// Redirect returns the node to ask about a range, unless that is this one or is not known.
func (n *Node) Redirect(r int) (topology.Node, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.atlas == nil {
		return topology.Node{}, false
	}
	leader, ok := n.leaderOf(n.ownerOf(r))
	return leader, ok && leader.ID != n.Self.ID
}

// ownerOf returns the shard that has a range, or 0. The map is a step behind the two
// shards of a move. It needs n.mu.
func (n *Node) ownerOf(r int) int {
	own := n.charter()
	if own != nil && own.Owned.Has(r) {
		return n.place.Shard
	}
	owner := n.atlas.Owner(r)
	if owner == nil {
		return 0
	}
	if move := currentMove(n.atlas); move != nil && move.Ranges.Has(r) && own != nil && move.From == n.place.Shard {
		// A member that is catching up may simply not have gained it yet.
		if own.Leaving != nil && own.Leaving.ID == move.ID || own.LastMove >= move.ID {
			return move.To
		}
	}
	return owner.ID
}

// charter returns that of the node's shard, or nil.
func (n *Node) charter() *charter {
	if m := n.member.Load(); m != nil && m.charter.Load().Map != nil {
		return m.charter.Load()
	}
	return nil
}

func currentMove(m *topology.Map) *topology.Move {
	if job := m.Job; job != nil && len(job.Found) == 0 && job.Done < len(job.Moves) {
		return &job.Moves[job.Done]
	}
	return nil
}

// LedWithin reports whether the node leads, which its standing may have yet to say, or did
// no longer ago than d.
func (n *Node) LedWithin(d time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.member.Load()
	return m != nil && m.raft.State() == raft.Leader || time.Since(n.led) < d
}

// NoteSentinel says that some client finds the leader as Sentinel's clients do.
func (n *Node) NoteSentinel() { n.sentinel.Store(true) }

// HasSentinelClients reports whether any node of the shard has been told of one.
func (n *Node) HasSentinelClients() bool { return n.sentinel.Load() }
