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
}

// A Shard has its master first. Clients throw away a map in which a shard has
// none, so while there is no leader a node that answers stands in. That one holds
// their requests, and redirects them when the election is over.
type Shard struct {
	topology.Shard
	Members   []Node
	HasLeader bool // the master is the leader
}

type Node struct {
	topology.Node
	topology.State
	AdvertisedPort int // the TLS port or the plain one, whichever the asking client uses
}

func OfCluster(c *engine.Call) *View {
	r := c.Engine.Cluster.Report()
	v := &View{Report: r}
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

func (s *Shard) Master() Node     { return s.Members[0] }
func (s *Shard) Replicas() []Node { return s.Members[1:] }

func (v *View) IsSelf(n Node) bool { return n.ID == v.Self.ID }

// IsMaster is what the node says of itself, and so never true of a stand-in.
func (v *View) IsMaster() bool { return v.Me.Role == topology.Leading || v.Shard == 0 }

func (v *View) Epoch() int64 {
	if v.Map == nil {
		return 0
	}
	return v.Map.Version
}

func (n Node) Votes() bool { return n.Role == topology.Leading || n.Role == topology.Following }
func (n Node) Down() bool  { return n.Role == topology.Down || n.Role == topology.Failed }

// Offset stands for Redis's replication offset, though it counts entries and not bytes.
func (n Node) Offset() int64 { return int64(n.Applied) }

// Voting returns those of the nodes that are known to be up and to vote.
func Voting(nodes []Node) []Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return !n.Votes() })
}

// Of is the view, which for a single server is that of a node in no cluster.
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

// Majority takes a node that is down to be a voter.
func (s *Shard) Majority() int {
	voters := 0
	for _, n := range s.Members {
		voters += int(command.OneIf(n.Role != topology.Joining))
	}
	return voters/2 + 1
}
