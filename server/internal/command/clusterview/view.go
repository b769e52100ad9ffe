package clusterview

import (
	"slices"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// A View is a Report in Redis's terms, in which every shard has one master.
type View struct {
	*topology.Report
	Shards []Shard
	Own    Shard // the node itself with no slots, if it is in no cluster
	Me     Node

	loading bool // the node does not know its place yet
}

// A Shard lists its members with the master first. Clients reject a map in which a shard has
// no master, so during an election a live follower is shown as the master. That node holds
// their requests, and redirects them when the election is over.
type Shard struct {
	topology.Shard
	Members   []Node
	HasLeader bool // the master is the leader
}

// A Node is one member of a shard, with its state.
type Node struct {
	topology.Node
	topology.State
	AdvertisedPort int // the TLS port or the plain one, whichever the asking client uses
}

// OfCluster returns the view that the calling client gets. The server must be in cluster mode.
func OfCluster(c *engine.Call) *View {
	r := c.Engine.Cluster.Report()
	v := &View{Report: r, loading: c.Engine.Loading()}
	see := func(n topology.Node) Node { return Node{n, r.States[n.ID], n.ClientPort(c.Session.Origin.TLS)} }
	v.Me = see(r.Self)
	v.Own = Shard{Members: []Node{v.Me}}
	if r.Map == nil {
		v.Shards = []Shard{v.Own}
		return v
	}
	for _, shard := range r.Map.Shards {
		s := Shard{Shard: shard}
		for _, n := range shard.Nodes {
			s.Members = append(s.Members, see(n))
		}
		if shard.ID == r.Shard && !slices.ContainsFunc(s.Members, v.IsSelf) {
			s.Members = append(s.Members, v.Me)
		}
		if len(s.Members) == 0 {
			continue
		}
		s.chooseMaster()
		if v.Shards = append(v.Shards, s); shard.ID == r.Shard {
			v.Own = s
		}
	}
	if v.Own.ID == 0 { // it has left the cluster, and keeps the map to redirect clients
		v.Shards = append(v.Shards, v.Own)
	}
	return v
}

func (s *Shard) chooseMaster() {
	for _, role := range []topology.Role{topology.Leading, topology.Following} {
		if i := slices.IndexFunc(s.Members, func(n Node) bool { return n.Role == role }); i >= 0 {
			master := s.Members[i]
			s.Members = slices.Insert(slices.Delete(s.Members, i, i+1), 0, master)
			s.HasLeader = role == topology.Leading
			return
		}
	}
}

// Master returns the leader, or the node that is shown in its place.
func (s *Shard) Master() Node { return s.Members[0] }

// Replicas returns the members other than the master.
func (s *Shard) Replicas() []Node { return s.Members[1:] }

// IsSelf reports whether n is this node.
func (v *View) IsSelf(n Node) bool { return n.ID == v.Self.ID }

// IsMaster reports whether this node really leads, or is in no cluster. It is false for a
// follower that is only shown as the master.
func (v *View) IsMaster() bool { return v.Me.Role == topology.Leading || v.Shard == 0 && !v.loading }

// Epoch returns the version of the cluster map, or 0 if there is none.
func (v *View) Epoch() int64 {
	if v.Map == nil {
		return 0
	}
	return v.Map.Version
}

// Votes reports whether the node is up and takes part in elections.
func (n Node) Votes() bool { return n.Role == topology.Leading || n.Role == topology.Following }

// Down reports whether the node is unreachable or has failed.
func (n Node) Down() bool { return n.Role == topology.Down || n.Role == topology.Failed }

// Offset stands for Redis's replication offset, though it counts entries and not bytes.
func (n Node) Offset() int64 { return int64(n.Applied) }

// Voting returns those of the nodes that are known to be up and to vote.
func Voting(nodes []Node) []Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return !n.Votes() })
}

// Of is OfCluster that also works on a single server, which it shows as a master with no
// replicas.
func Of(c *engine.Call) *View {
	if c.Engine.Cluster == nil {
		return &View{Report: new(topology.Report), Own: Shard{Members: make([]Node, 1)}}
	}
	return OfCluster(c)
}

// LeaderAddr returns whom the node follows. The host is "?" if that is not known.
func (v *View) LeaderAddr() (host string, port int) {
	if !v.Own.HasLeader {
		return "?", 0
	}
	return v.Own.Master().Host, v.Own.Master().AdvertisedPort
}

// Majority returns how many votes elect a leader. A node that is down counts as a voter.
func (s *Shard) Majority() int {
	voters := 0
	for _, n := range s.Members {
		voters += int(command.OneIf(n.Role != topology.Joining))
	}
	return voters/2 + 1
}
