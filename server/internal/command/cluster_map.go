package command

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
)

func clusterShards(c *Call, _ [][]byte) error {
	v := c.view()
	c.Out.Array(len(v.shards))
	for _, s := range v.shards {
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
		c.Out.Array(len(s.nodes))
		for i, n := range s.nodes {
			health := either(n.votes() || v.Map == nil, "online", "loading")
			c.writeShardNode(n, either(i == 0, "master", "replica"), either(n.down(), "fail", health))
		}
	}
	return nil
}

func (c *Call) writeShardNode(n nodeView, role, health string) {
	start, fields := c.Out.Len(), 6
	port := func(name string, port int) {
		if port != 0 {
			c.intField(name, int64(port))
			fields++
		}
	}
	c.textField("id", n.ID)
	port("port", n.Port)
	port("tls-port", n.TLSPort)
	port("http-port", n.HTTPPort)
	c.textField("ip", n.Host)
	c.textField("endpoint", n.Host)
	c.textField("role", role)
	c.intField("replication-offset", n.offset())
	c.textField("health", health)
	c.Out.InsertMap(start, fields)
}

func clusterSlots(c *Call, _ [][]byte) error {
	type run struct {
		first, last int
		nodes       []nodeView
	}
	var runs []run
	for _, s := range c.view().shards {
		nodes := append([]nodeView{s.master()}, voting(s.replicas())...)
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
			c.Out.Int(int64(n.port))
			c.Out.BulkString(n.ID)
			c.Out.Map(0)
		}
	}
	return nil
}

func clusterNodes(c *Call, _ [][]byte) error {
	var text strings.Builder
	v := c.view()
	for _, s := range v.shards {
		for _, n := range s.nodes {
			text.WriteString(v.nodeLine(&s, n) + "\n")
		}
	}
	c.Out.Verbatim(text.String())
	return nil
}

func clusterReplicas(c *Call, args [][]byte) error {
	v := c.view()
	for _, s := range v.shards {
		switch i := slices.IndexFunc(s.nodes, func(n nodeView) bool { return n.ID == string(args[0]) }); {
		case i > 0:
			return replyError("ERR The specified node is not a master")
		case i == 0:
			c.Out.Array(len(s.replicas()))
			for _, n := range s.replicas() {
				c.Out.BulkString(v.nodeLine(&s, n))
			}
			return nil
		}
	}
	return errorf("Unknown node %s", clip(args[0], maxQuoted))
}

// nodeLine gives 0 for the times of gossip's last ping and pong, since there is none.
func (v *view) nodeLine(s *shardView, n nodeView) string {
	role, master, slots := "slave", s.master().ID, ""
	if n.ID == master {
		role, master, slots = "master", "-", strings.ReplaceAll(s.Ranges.String(), ",", " ")
	}
	flags := either(v.isSelf(n), "myself,", "") + role + either(n.down(), ",fail", "")
	link := either(n.down(), "disconnected", "connected")
	return strings.TrimSpace(fmt.Sprintf("%s %s:%d@%d %s %s 0 0 %d %s %s",
		n.ID, n.Host, n.port, n.ClusterPort, flags, master, v.epoch(), link, slots))
}

func clusterInfo(c *Call, _ [][]byte) error {
	var assigned, led, nodes, size int
	v := c.view()
	for _, s := range v.shards {
		slots := s.Ranges.Len() * slot.PerRange
		assigned, nodes, size = assigned+slots, nodes+len(s.nodes), size+min(slots, 1)
		if s.led {
			led += slots
		}
	}
	var r report
	r.add("cluster_state", either(led == slot.Count, "ok", "fail"))
	r.add("cluster_slots_assigned", assigned)
	r.add("cluster_slots_ok", led)
	r.add("cluster_slots_pfail", 0)
	r.add("cluster_slots_fail", assigned-led)
	r.add("cluster_known_nodes", nodes)
	r.add("cluster_size", size)
	r.add("cluster_current_epoch", v.epoch())
	r.add("cluster_my_epoch", v.epoch())
	c.Out.Verbatim(r.text.String())
	return nil
}
