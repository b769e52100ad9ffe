package clustercmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
)

func clusterShards(c *engine.Call, _ [][]byte) error {
	v := clusterview.OfCluster(c)
	c.Out.Array(len(v.Shards))
	for _, s := range v.Shards {
		c.Out.Map(2)
		c.Out.BulkString("slots")
		start, bounds := c.Out.Len(), 0
		for first, last := range s.Ranges.Runs() {
			c.Out.Int(int64(first))
			c.Out.Int(int64(last))
			bounds += 2
		}
		c.Out.InsertArray(start, bounds)
		c.Out.BulkString("nodes")
		c.Out.Array(len(s.Members))
		for i, n := range s.Members {
			health := command.IfElse(n.Votes() || v.Map == nil, "online", "loading")
			writeShardNode(c, n, command.IfElse(i == 0, "master", "replica"), command.IfElse(n.Down(), "fail", health))
		}
	}
	return nil
}

func writeShardNode(c *engine.Call, n clusterview.Node, role, health string) {
	start, fields := c.Out.Len(), 6
	port := func(name string, port int) {
		if port != 0 {
			c.IntField(name, int64(port))
			fields++
		}
	}
	c.TextField("id", n.ID)
	port("port", n.Port)
	port("tls-port", n.TLSPort)
	port("http-port", n.HTTPPort)
	c.TextField("ip", n.Host)
	c.TextField("endpoint", n.Host)
	c.TextField("role", role)
	c.IntField("replication-offset", n.Offset())
	c.TextField("health", health)
	c.Out.InsertMap(start, fields)
}

func clusterSlots(c *engine.Call, _ [][]byte) error {
	type run struct {
		first, last int
		nodes       []clusterview.Node
	}
	var runs []run
	for _, s := range clusterview.OfCluster(c).Shards {
		nodes := append([]clusterview.Node{s.Master()}, clusterview.Voting(s.Replicas())...)
		for first, last := range s.Ranges.Runs() {
			runs = append(runs, run{first, last, nodes})
		}
	}
	slices.SortFunc(runs, func(a, b run) int { return cmp.Compare(a.first, b.first) })
	c.Out.Array(len(runs))
	for _, r := range runs {
		c.Out.Array(2 + len(r.nodes))
		c.Out.Int(int64(r.first))
		c.Out.Int(int64(r.last))
		for _, n := range r.nodes {
			c.Out.Array(4)
			c.Out.BulkString(n.Host)
			c.Out.Int(int64(n.AdvertisedPort))
			c.Out.BulkString(n.ID)
			c.Out.Map(0)
		}
	}
	return nil
}

func clusterNodes(c *engine.Call, _ [][]byte) error {
	var text strings.Builder
	v := clusterview.OfCluster(c)
	for _, s := range v.Shards {
		for _, n := range s.Members {
			text.WriteString(nodeLine(v, &s, n) + "\n")
		}
	}
	c.Out.Verbatim(text.String())
	return nil
}

func clusterReplicas(c *engine.Call, args [][]byte) error {
	v := clusterview.OfCluster(c)
	for _, s := range v.Shards {
		switch i := slices.IndexFunc(s.Members, func(n clusterview.Node) bool { return n.ID == string(args[0]) }); {
		case i > 0:
			return command.Error("ERR The specified node is not a master")
		case i == 0:
			c.Out.Array(len(s.Replicas()))
			for _, n := range s.Replicas() {
				c.Out.BulkString(nodeLine(v, &s, n))
			}
			return nil
		}
	}
	return command.Errorf("Unknown node %s", command.Truncate(args[0], command.MaxQuoted))
}

// nodeLine gives 0 for the times of gossip's last ping and pong, since there is none.
func nodeLine(v *clusterview.View, s *clusterview.Shard, n clusterview.Node) string {
	role, master, slots := "slave", s.Master().ID, ""
	if n.ID == master {
		role, master, slots = "master", "-", strings.ReplaceAll(s.Ranges.String(), ",", " ")
	}
	flags := command.IfElse(v.IsSelf(n), "myself,", "") + role + command.IfElse(n.Down(), ",fail", "")
	link := command.IfElse(n.Down(), "disconnected", "connected")
	return strings.TrimSpace(fmt.Sprintf("%s %s:%d@%d %s %s 0 0 %d %s %s",
		n.ID, n.Host, n.AdvertisedPort, n.ClusterPort, flags, master, v.Epoch(), link, slots))
}

func clusterInfo(c *engine.Call, _ [][]byte) error {
	var assigned, led, nodes, size int
	v := clusterview.OfCluster(c)
	for _, s := range v.Shards {
		slots := s.Ranges.Len() * slot.PerRange
		assigned, nodes, size = assigned+slots, nodes+len(s.Members), size+min(slots, 1)
		if s.HasLeader {
			led += slots
		}
	}
	var text strings.Builder
	add := func(name string, value any) { fmt.Fprintf(&text, "%s:%v\r\n", name, value) }
	add("cluster_state", command.IfElse(led == slot.Count, "ok", "fail"))
	add("cluster_slots_assigned", assigned)
	add("cluster_slots_ok", led)
	add("cluster_slots_pfail", 0)
	add("cluster_slots_fail", assigned-led)
	add("cluster_known_nodes", nodes)
	add("cluster_size", size)
	add("cluster_current_epoch", v.Epoch())
	add("cluster_my_epoch", v.Epoch())
	c.Out.Verbatim(text.String())
	return nil
}
