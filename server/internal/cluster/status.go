package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// Each node polls the status of the rest of its shard, and of the leader of every other shard. The
// answers tell clients and operators where to go, and spread the news of a raised storage format.
const (
	watchInterval = 250 * time.Millisecond
	statusTimeout = 2 * time.Second
)

type statusQuery struct {
	Cluster    string    `json:"cluster"`
	MapVersion int64     `json:"map_version"`
	From       *peerInfo `json:"from,omitempty"`
}

// A status is what a node says of itself.
type status struct {
	group
	Node     topology.Node  `json:"node"`
	State    topology.State `json:"state"`
	Pristine bool           `json:"pristine,omitempty"`
	Sentinel bool           `json:"sentinel,omitempty"`
	Map      *topology.Map  `json:"map,omitempty"`   // if it is newer than the asker's
	Leader   topology.Node  `json:"leader,omitzero"` // of its shard, if it knows
	From     *peerInfo      `json:"from,omitempty"`
	// Only a leader says these.
	LastChange int64                     `json:"last_change,omitempty,string"`
	Members    []topology.Node           `json:"members,omitempty"`
	States     map[string]topology.State `json:"states,omitempty"`
}

const statusMethod peer.Method[statusQuery, *status] = "status"

func (n *Node) handleStatus(_ context.Context, q statusQuery) (*status, error) {
	_ = n.notePeer(q.From) // a node that has been replaced learns so from the answer
	s := &status{From: n.selfInfo(), group: n.group(), Node: n.Self, Pristine: n.Data.Pristine(), Sentinel: n.sentinel.Load()}
	n.mu.Lock()
	defer n.mu.Unlock()
	s.State, s.Leader = n.state(), n.RoutingState().Leader
	if n.clusterMap != nil && n.clusterMap.Cluster == q.Cluster && n.clusterMap.Version > q.MapVersion {
		s.Map = n.clusterMap
	}
	if c := n.shardMeta(); c != nil && s.State.Role == topology.Leading {
		s.Members, s.States, s.LastChange = c.Members, n.statesOf(n.placement.Shard), n.Data.LastChange()
	}
	return s, nil
}

// state returns this node's own state. The caller holds n.mu.
func (n *Node) state() topology.State {
	if n.host == nil { // it has not started
		return topology.State{Role: topology.Joining}
	}
	s := topology.State{Role: topology.Joining, Keys: n.host.Keys(), Format: n.Data.Format(), MaxFormat: n.host.AllowedFormat()}
	s.LastCommit, s.DiskWaitMillis = n.Data.End(), n.diskWait().Milliseconds()
	if b := n.Data.Backup; b != nil {
		s.Backup = b.State()
	}
	if s.ToCopy = n.toCopy.Load(); s.ToCopy > 0 {
		s.Copied = n.copied.Load()
	}
	m := n.member.Load()
	if m != nil {
		s.Term, s.Applied = m.raft.CurrentTerm(), m.raft.AppliedIndex()
		s.Error = cmp.Or(m.guard.waiting(), n.RoutingState().LeaderTerm.slotTrouble())
	}
	switch {
	case n.raftErr != nil:
		s.Role, s.Error = topology.Failed, n.raftErr.Error()
	case s.ToCopy > 0:
	case n.placement.Shard == 0:
		s.Role = topology.Alone
	case m != nil && m.raft.State() == raft.Leader:
		// WAIT needs an index that covers every acknowledged write. Raft advances its applied
		// index only after passing the entry to the fsm, so use the commit index.
		s.Role, s.Applied = topology.Leading, m.raft.CommitIndex()
	case m != nil && m.votes(n.Self.ID):
		s.Role = topology.Following
	}
	return s
}

func (n *Node) watch() {
	var asking sync.Map // the nodes that have yet to answer
	for ; n.ctx.Err() == nil; sleep(n.ctx, watchInterval) {
		for _, other := range n.toWatch() {
			if _, busy := asking.LoadOrStore(other.ID, true); !busy {
				n.workers.Go(func() {
					defer asking.Delete(other.ID)
					if s, err := n.fetchStatus(n.ctx, n.lastSeen(other)); err == nil { // or else it is listed as down
						n.askIfRemoved(s)
					}
				})
			}
		}
		n.observeShard()
		n.leaveIfRetired()
	}
}

// observeShard shows n.progress the latest states of the shard's members.
func (n *Node) observeShard() {
	n.mu.Lock()
	defer n.mu.Unlock()
	states := make(map[string]topology.State)
	if n.placement.Shard != 0 {
		states[n.Self.ID] = n.state()
		for _, other := range n.membersOf(n.placement.Shard) {
			if s := n.statuses[other.ID]; s != nil && other.ID != n.Self.ID {
				states[other.ID] = s.State
			}
		}
	}
	n.progress.observe(states, time.Now())
}

func (n *Node) toWatch() (nodes []topology.Node) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.clusterMap == nil {
		return nil
	}
	for _, shard := range n.clusterMap.Shards {
		if leader, ok := n.leaderOf(shard.ID); ok && shard.ID != n.placement.Shard {
			nodes = append(nodes, leader)
		} else {
			nodes = append(nodes, n.membersOf(shard.ID)...)
			// A node that leads as soon as it has joined is in no map yet.
			for _, s := range n.statuses {
				if s.group == (group{n.clusterMap.Cluster, shard.ID}) && s.Leader.ID != "" {
					nodes = append(nodes, s.Leader)
				}
			}
		}
	}
	nodes = slices.DeleteFunc(nodes, func(other topology.Node) bool { return other.ID == n.Self.ID })
	maps.DeleteFunc(n.statuses, func(id string, _ *status) bool {
		_, watched := find(nodes, id)
		return !watched
	})
	return nodes
}

// askStatus asks a node for its status. It fails for a node that a recovery has replaced.
func (n *Node) askStatus(ctx context.Context, other topology.Node) (*status, error) {
	var q statusQuery
	if known := n.currentMap(); known != nil {
		q = statusQuery{known.Cluster, known.Version, n.selfInfo()}
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	s, err := statusMethod.Call(ctx, n.network, other.PeerAddr(), q)
	if err != nil {
		return nil, err
	}
	if s == nil || s.Node.ID != other.ID {
		return nil, errOtherNode
	}
	return s, n.noteStatus(s)
}

// fetchStatus is askStatus, and records the answer. If there is none, it forgets the node's earlier
// status.
func (n *Node) fetchStatus(ctx context.Context, other topology.Node) (*status, error) {
	s, err := n.askStatus(ctx, other)
	n.mu.Lock()
	delete(n.statuses, other.ID)
	if err == nil {
		n.statuses[other.ID] = s
	}
	n.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if s.Sentinel && s.group == n.group() {
		n.sentinel.Store(true)
	}
	n.observeMap(s.Map)
	return s, nil
}

func (n *Node) currentMap() *topology.Map {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.clusterMap
}

// The functions below, except Report, need n.mu to be held and n.clusterMap to be set.

// leadersStatus returns the status of the node that says it leads a shard, or nil.
func (n *Node) leadersStatus(shard int) (latest *status) {
	for _, s := range n.statuses {
		if s.group == (group{n.clusterMap.Cluster, shard}) && s.Members != nil && (latest == nil || s.State.Term > latest.State.Term) {
			latest = s
		}
	}
	return latest
}

func (n *Node) leaderOf(shard int) (topology.Node, bool) {
	if m := n.member.Load(); m != nil && shard == n.placement.Shard {
		if leader, ok := find(n.membersOf(shard), m.leader()); ok || m.votes(n.Self.ID) {
			return leader, ok
		}
	}
	if s := n.leadersStatus(shard); s != nil {
		return s.Node, true
	}
	return topology.Node{}, false
}

func (n *Node) membersOf(shard int) []topology.Node {
	if job := n.clusterMap.Job; job == nil || !slices.Contains(job.NewShards, shard) {
		if c := n.shardMeta(); c != nil && shard == n.placement.Shard {
			return c.Members
		}
		if s := n.leadersStatus(shard); s != nil {
			return s.Members
		}
	}
	if s := n.clusterMap.Shard(shard); s != nil {
		return s.Nodes
	}
	return nil
}

func (n *Node) statesOf(shard int) map[string]topology.State {
	states := make(map[string]topology.State)
	leader, _ := n.leaderOf(shard)
	fromLeader := n.leadersStatus(shard)
	for _, other := range n.membersOf(shard) {
		state := topology.State{Role: topology.Down}
		if other.ID == n.Self.ID {
			state = n.state()
		} else if fromLeader != nil && shard != n.placement.Shard && fromLeader.States[other.ID].Role != "" {
			state = fromLeader.States[other.ID]
		} else if s := n.statuses[other.ID]; s != nil {
			state = s.State
		}
		if other.ID == leader.ID {
			state.Role = topology.Leading
		} else if state.Role == topology.Leading {
			state.Role = topology.Following
		}
		if shard == n.placement.Shard {
			m := n.member.Load()
			state = n.progress.judge(other.ID, state)
			state.NonVoter = m != nil && len(m.voters()) > 0 && !m.votes(other.ID)
		}
		states[other.ID] = state
	}
	return states
}

// Report returns the cluster as this node sees it.
func (n *Node) Report() *topology.Report {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := &topology.Report{Self: n.Self, Shard: n.placement.Shard, States: map[string]topology.State{n.Self.ID: n.state()}}
	if n.clusterMap == nil {
		return r
	}
	r.Map = n.clusterMap.Clone()
	r.Map.Format = n.knownFormat()
	for i := range r.Map.Shards {
		s := &r.Map.Shards[i]
		s.Nodes, s.Ranges = slices.Clone(n.membersOf(s.ID)), slot.Set{}
		maps.Copy(r.States, n.statesOf(s.ID))
	}
	for i := range slot.Ranges {
		if s := r.Map.Shard(n.ownerOf(i)); s != nil {
			s.Ranges = s.Ranges.With(i)
		}
	}
	r.Assess()
	if term := n.RoutingState().LeaderTerm; term != nil {
		r.JobError = term.coordinator.jobError()
	}
	return r
}
