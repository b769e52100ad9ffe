package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// Each node asks the rest of its shard, and the leader of every other shard, how they are.
// That decides nothing. It only tells clients and operators where to go.
const (
	watchInterval = 250 * time.Millisecond
	statusTimeout = 2 * time.Second
)

type statusQuery struct {
	Cluster    string `json:"cluster"`
	MapVersion int64  `json:"map_version"`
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
	// Only a leader says these.
	Members []topology.Node           `json:"members,omitempty"`
	States  map[string]topology.State `json:"states,omitempty"`
}

const statusMethod peer.Method[statusQuery, *status] = "status"

func (n *Node) tellStatus(_ context.Context, q statusQuery) (*status, error) {
	s := &status{group: n.group(), Node: n.Self, Pristine: n.Data.Pristine(), Sentinel: n.sentinel.Load()}
	n.mu.Lock()
	defer n.mu.Unlock()
	s.State, s.Leader = n.state(), n.RoutingState().Leader
	if n.atlas != nil && n.atlas.Cluster == q.Cluster && n.atlas.Version > q.MapVersion {
		s.Map = n.atlas
	}
	if c := n.charter(); c != nil && s.State.Role == topology.Leading {
		s.Members, s.States = c.Members, n.statesOf(n.place.Shard)
	}
	return s, nil
}

// state needs n.mu.
func (n *Node) state() topology.State {
	s := topology.State{Role: topology.Joining, Keys: n.host.Keys()}
	if s.ToCopy = n.toCopy.Load(); s.ToCopy > 0 {
		s.Copied = n.copied.Load()
	}
	m := n.member.Load()
	if m != nil {
		s.Term, s.Applied = m.raft.CurrentTerm(), m.raft.AppliedIndex()
	}
	switch {
	case n.trouble != nil:
		s.Role, s.Trouble = topology.Failed, n.trouble.Error()
	case s.ToCopy > 0:
	case n.place.Shard == 0:
		s.Role = topology.Alone
	case m != nil && m.raft.State() == raft.Leader:
		// WAIT needs an index that covers every acknowledged write, and Raft counts an
		// entry as applied only after it has handed it on.
		s.Role, s.Applied = topology.Leading, m.raft.CommitIndex()
	case m != nil && m.votes(n.Self.ID):
		s.Role = topology.Following
	}
	return s
}

func (n *Node) watch() {
	var asking sync.Map // the nodes that have yet to answer
	for ; n.ctx.Err() == nil; pause(n.ctx, watchInterval) {
		for _, other := range n.toWatch() {
			if _, busy := asking.LoadOrStore(other.ID, true); !busy {
				n.workers.Go(func() {
					defer asking.Delete(other.ID)
					if s, err := n.look(n.ctx, other); err == nil { // or else it is listed as down
						n.askIfStray(s)
					}
				})
			}
		}
		n.leaveIfRetired()
	}
}

func (n *Node) toWatch() (nodes []topology.Node) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.atlas == nil {
		return nil
	}
	for _, shard := range n.atlas.Shards {
		if leader, ok := n.leaderOf(shard.ID); ok && shard.ID != n.place.Shard {
			nodes = append(nodes, leader)
		} else {
			nodes = append(nodes, n.membersOf(shard.ID)...)
			// A node that leads as soon as it has joined is in no map yet.
			for _, s := range n.heard {
				if s.group == (group{n.atlas.Cluster, shard.ID}) && s.Leader.ID != "" {
					nodes = append(nodes, s.Leader)
				}
			}
		}
	}
	nodes = slices.DeleteFunc(nodes, func(other topology.Node) bool { return other.ID == n.Self.ID })
	maps.DeleteFunc(n.heard, func(id string, _ *status) bool {
		_, watched := find(nodes, id)
		return !watched
	})
	return nodes
}

// look asks a node for its status, and remembers the answer or the silence.
func (n *Node) look(ctx context.Context, other topology.Node) (*status, error) {
	var q statusQuery
	if atlas := n.currentMap(); atlas != nil {
		q = statusQuery{atlas.Cluster, atlas.Version}
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	s, err := statusMethod.Call(ctx, n.network, other.PeerAddr(), q)
	if err == nil && (s == nil || s.Node.ID != other.ID) {
		err = errors.New("another node answers at that address")
	}
	n.mu.Lock()
	if delete(n.heard, other.ID); err == nil {
		n.heard[other.ID] = s
	}
	n.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if s.Sentinel && s.group == n.group() {
		n.sentinel.Store(true)
	}
	n.learn(s.Map)
	return s, nil
}

func (n *Node) currentMap() *topology.Map {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.atlas
}

// The rest of this file needs n.mu and a map, except for Report.

// leadersStatus returns the status of the node that says it leads a shard, or nil.
func (n *Node) leadersStatus(shard int) (latest *status) {
	for _, s := range n.heard {
		if s.group == (group{n.atlas.Cluster, shard}) && s.Members != nil && (latest == nil || s.State.Term > latest.State.Term) {
			latest = s
		}
	}
	return latest
}

func (n *Node) leaderOf(shard int) (topology.Node, bool) {
	if m := n.member.Load(); m != nil && shard == n.place.Shard {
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
	if job := n.atlas.Job; job == nil || !slices.Contains(job.Found, shard) {
		if c := n.charter(); c != nil && shard == n.place.Shard {
			return c.Members
		}
		if s := n.leadersStatus(shard); s != nil {
			return s.Members
		}
	}
	if s := n.atlas.Shard(shard); s != nil {
		return s.Nodes
	}
	return nil
}

func (n *Node) statesOf(shard int) map[string]topology.State {
	states := make(map[string]topology.State)
	leader, _ := n.leaderOf(shard)
	told := n.leadersStatus(shard)
	for _, other := range n.membersOf(shard) {
		state := topology.State{Role: topology.Down}
		if other.ID == n.Self.ID {
			state = n.state()
		} else if s := n.heard[other.ID]; s != nil {
			state = s.State
		} else if told != nil && shard != n.place.Shard && told.States[other.ID].Role != "" {
			state = told.States[other.ID]
		}
		if other.ID == leader.ID {
			state.Role = topology.Leading
		} else if state.Role == topology.Leading {
			state.Role = topology.Following
		}
		states[other.ID] = state
	}
	return states
}

// Report returns the cluster as this node sees it.
func (n *Node) Report() *topology.Report {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := &topology.Report{Self: n.Self, Shard: n.place.Shard, States: map[string]topology.State{n.Self.ID: n.state()}}
	if n.atlas == nil {
		return r
	}
	r.Map = n.atlas.Clone()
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
	if reign := n.RoutingState().LeaderTerm; reign != nil {
		r.JobTrouble = reign.steward.troubleText()
	}
	return r
}
