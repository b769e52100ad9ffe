package command

import (
	"slices"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// A view is a Report in Redis's terms, in which every shard has one master.
type view struct {
	*topology.Report
	shards []shardView
	own    shardView // the node itself with no slots, if it is in no cluster
	self   nodeView
}

// A shardView has its master first. Clients throw away a map in which a shard has
// none, so while there is no leader a node that answers stands in. That one holds
// their requests, and redirects them when the election is over.
type shardView struct {
	topology.Shard
	nodes []nodeView
	led   bool // the master is the leader
}

type nodeView struct {
	topology.Node
	topology.State
	port int // for the client that asks
}

func (c *Call) view() *view {
	r := c.engine.cluster.Report()
	v := &view{Report: r}
	see := func(n topology.Node) nodeView { return nodeView{n, r.States[n.ID], n.ClientPort(c.origin.TLS)} }
	v.self = see(r.Self)
	v.own = shardView{nodes: []nodeView{v.self}}
	if r.Map == nil {
		v.shards = []shardView{v.own}
		return v
	}
	for _, shard := range r.Map.Shards {
		s := shardView{Shard: shard}
		for _, n := range shard.Nodes {
			s.nodes = append(s.nodes, see(n))
		}
		if shard.ID == r.Shard && !slices.ContainsFunc(s.nodes, v.isSelf) {
			s.nodes = append(s.nodes, v.self)
		}
		if len(s.nodes) == 0 {
			continue
		}
		s.chooseMaster()
		if v.shards = append(v.shards, s); shard.ID == r.Shard {
			v.own = s
		}
	}
	if v.own.ID == 0 { // it has left the cluster, and keeps the map to redirect clients
		v.shards = append(v.shards, v.own)
	}
	return v
}

func (s *shardView) chooseMaster() {
	for _, role := range []topology.Role{topology.Leading, topology.Following} {
		if i := slices.IndexFunc(s.nodes, func(n nodeView) bool { return n.Role == role }); i >= 0 {
			master := s.nodes[i]
			s.nodes = slices.Insert(slices.Delete(s.nodes, i, i+1), 0, master)
			s.led = role == topology.Leading
			return
		}
	}
}

func (s *shardView) master() nodeView     { return s.nodes[0] }
func (s *shardView) replicas() []nodeView { return s.nodes[1:] }

func (v *view) isSelf(n nodeView) bool { return n.ID == v.Self.ID }

// isMaster is what the node says of itself, and so never true of a stand-in.
func (v *view) isMaster() bool { return v.self.Role == topology.Leading || v.Shard == 0 }

func (v *view) epoch() int64 {
	if v.Map == nil {
		return 0
	}
	return v.Map.Version
}

func (n nodeView) votes() bool { return n.Role == topology.Leading || n.Role == topology.Following }
func (n nodeView) down() bool  { return n.Role == topology.Down || n.Role == topology.Failed }

// offset stands for Redis's replication offset, though it counts entries and not bytes.
func (n nodeView) offset() int64 { return int64(n.Applied) }

// voting returns those of the nodes that are known to be up and to vote.
func voting(nodes []nodeView) []nodeView {
	return slices.DeleteFunc(slices.Clone(nodes), func(n nodeView) bool { return !n.votes() })
}

// either returns yes or no.
func either(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
