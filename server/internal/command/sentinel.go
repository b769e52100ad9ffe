package command

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/resp"
)

// sentinelName is what Sentinel clients call the one master.
const sentinelName = "yore"

// electionPatience is how long a question about the master waits for there to be one.
const electionPatience = 3 * time.Second

const (
	sentinelFlags = noScript | anyTime

	errNoSuchMaster replyError = "ERR No such master with that name"
	errNoMaster     replyError = "CLUSTERDOWN The shard has no leader"
)

var sentinelCommand = command{
	name: "sentinel", arity: -2, since: "2.8.4", summary: "Ask as of a Sentinel, in a cluster of one shard.",
	subcommands: needCluster(refuseSentinel, []command{
		{
			name: "get-master-addr-by-name", arity: 3, flags: sentinelFlags, run: sentinelMasterAddr, since: "2.8.4",
			syntax: "name", summary: "Give the leader's host and port. The name is `" + sentinelName + "`.",
		},
		{name: "masters", arity: 2, flags: sentinelFlags, run: sentinelMasters, since: "2.8.4", summary: "Describe the leader, in a list."},
		{
			name: "master", arity: 3, flags: sentinelFlags, run: aboutMaster(sentinelMaster), since: "2.8.4",
			syntax: "name", summary: "Describe the leader.",
		},
		{
			name: "replicas", arity: 3, flags: sentinelFlags, run: aboutMaster(sentinelReplicas), since: "5.0.0",
			syntax: "name", summary: "Describe the followers.",
		},
		{
			name: "slaves", arity: 3, flags: sentinelFlags, run: aboutMaster(sentinelReplicas), since: "2.8.4",
			syntax: "name", summary: "Describe the followers, as REPLICAS does.",
		},
		{
			name: "sentinels", arity: 3, flags: sentinelFlags, run: aboutMaster(sentinelSentinels), since: "2.8.4",
			syntax: "name", summary: "Describe the other nodes, each of which answers as a Sentinel too.",
		},
		{name: "myid", arity: 2, flags: sentinelFlags, run: myID, since: "6.2.0", summary: "Give this node's ID."},
		{
			name: "ckquorum", arity: 3, flags: sentinelFlags, run: aboutMaster(sentinelQuorum), since: "2.8.4",
			syntax: "name", summary: "Check that enough nodes are up to elect a leader.",
		},
		{
			name: "failover", arity: 3, flags: sentinelFlags | admin | noMulti, run: aboutMaster(sentinelFailover), since: "2.8.4",
			syntax: "name", summary: "Hand the lead to another node, and wait until it has it.",
		},
		{name: "help", arity: 2, flags: anyTime, run: subcommandHelp, since: "6.2.0", summary: "List these subcommands."},
	}),
}

// refuseSentinel starts with the words by which programs tell a Redis from a Sentinel.
func refuseSentinel(c *Call, _ [][]byte) error {
	return errorf("unknown command '%s': it needs a server that runs with --cluster-enabled yes", c.argv[0])
}

// sentinelView refuses a cluster that has no one master for all keys.
func (c *Call) sentinelView() (*view, error) {
	switch v := c.view(); {
	case v.own.ID == 0:
		return nil, replyError("CLUSTERDOWN This node is in no cluster: see yore cluster create")
	case len(v.shards) > 1:
		return nil, errorf("this cluster has %d shards, and a Sentinel client can use only one: use a cluster client", len(v.shards))
	default:
		c.engine.cluster.NoteSentinel()
		return v, nil
	}
}

// aboutMaster makes a handler of a subcommand whose one argument is the master's name.
func aboutMaster(answer func(*Call, *view) error) handler {
	return func(c *Call, args [][]byte) error {
		if string(args[0]) != sentinelName {
			return errNoSuchMaster
		}
		v, err := c.sentinelView()
		if err != nil {
			return err
		}
		return answer(c, v)
	}
}

// onceLed replies when the shard has a leader, or an election has had its time.
func (c *Call) onceLed(reply func(*resp.Writer, *view)) error {
	if _, err := c.sentinelView(); err != nil {
		return err
	}
	c.replyWhen(func() bool { return c.view().own.led }, electionPatience, func(out *resp.Writer) { reply(out, c.view()) })
	return nil
}

func sentinelMasterAddr(c *Call, args [][]byte) error {
	if string(args[0]) != sentinelName {
		c.Out.NullArray()
		return nil
	}
	return c.onceLed(func(out *resp.Writer, v *view) {
		if !v.own.led {
			c.fail(errNoMaster)
			return
		}
		out.Array(2)
		out.BulkString(v.own.master().Host)
		out.BulkString(strconv.Itoa(v.own.master().port))
	})
}

func sentinelMasters(c *Call, _ [][]byte) error {
	return c.onceLed(func(out *resp.Writer, v *view) {
		out.Array(1)
		writeMaster(out, v)
	})
}

func sentinelMaster(c *Call, v *view) error {
	writeMaster(c.Out, v)
	return nil
}

func writeMaster(out *resp.Writer, v *view) {
	s := &v.own
	others := strconv.Itoa(len(s.replicas()))
	writeInstance(out, s.master(), sentinelName, "master"+either(s.led, "", ",o_down"), s.led,
		"role-reported", either(s.led, "master", "slave"), "config-epoch", strconv.FormatUint(s.master().Term, 10),
		"num-slaves", others, "num-other-sentinels", others, "quorum", strconv.Itoa(s.majority()))
}

func sentinelReplicas(c *Call, v *view) error {
	s := &v.own
	c.Out.Array(len(s.replicas()))
	for _, n := range s.replicas() {
		writeInstance(c.Out, n, fmt.Sprintf("%s:%d", n.Host, n.port), "slave", n.votes(),
			"role-reported", "slave", "master-link-status", either(s.led && n.votes(), "ok", "err"),
			"master-host", s.master().Host, "master-port", strconv.Itoa(s.master().port),
			"slave-priority", "100", "slave-repl-offset", strconv.FormatInt(n.offset(), 10))
	}
	return nil
}

func sentinelSentinels(c *Call, v *view) error {
	others := slices.DeleteFunc(slices.Clone(v.own.nodes), v.isSelf)
	c.Out.Array(len(others))
	for _, n := range others {
		writeInstance(c.Out, n, n.ID, "sentinel", !n.down())
	}
	return nil
}

// writeInstance describes a node, with more names and values.
func writeInstance(out *resp.Writer, n nodeView, name, flags string, usable bool, more ...string) {
	flags = either(usable, "", "s_down,") + flags + either(n.down(), ",disconnected", "")
	fields := []string{"name", name, "ip", n.Host, "port", strconv.Itoa(n.port), "runid", n.ID, "flags", flags}
	if !usable {
		fields = append(fields, "s-down-time", "0") // some clients look for this and not the flag
	}
	fields = append(fields, more...)
	out.Map(len(fields) / 2)
	for _, field := range fields {
		out.BulkString(field)
	}
}

// majority takes a node that is down to be a voter.
func (s *shardView) majority() int {
	voters := 0
	for _, n := range s.nodes {
		voters += int(oneIf(n.Role != topology.Joining))
	}
	return voters/2 + 1
}

func sentinelQuorum(c *Call, v *view) error {
	usable := len(voting(v.own.nodes))
	if usable < v.own.majority() {
		return replyError(fmt.Sprintf("NOQUORUM %d usable Sentinels. Not enough available Sentinels to reach the majority and authorize a failover", usable))
	}
	c.Out.Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable))
	return nil
}

func sentinelFailover(c *Call, v *view) error {
	switch {
	case !v.own.led:
		return errNoMaster
	case len(voting(v.own.replicas())) == 0:
		return replyError("NOGOODSLAVE No suitable replica to promote")
	}
	return c.order(topology.Order{Verb: topology.Failover, Target: v.own.master().ID})
}
