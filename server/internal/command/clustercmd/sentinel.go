package clustercmd

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
)

// electionTimeout is how long a question about the master waits for there to be one.
const electionTimeout = 3 * time.Second

const (
	sentinelFlags = command.NoScript | command.Stale

	errNoSuchMaster command.Error = "ERR No such master with that name"
	errNoMaster     command.Error = "CLUSTERDOWN The shard has no leader"
)

var sentinelCommand = command.Command{
	Name: "sentinel", Arity: -2, Since: "2.8.4", Summary: "Ask as of a Sentinel, in a cluster of one shard.",
	Subcommands: needCluster(refuseSentinel, []command.Command{
		{
			Name: "get-master-addr-by-name", Arity: 3, Since: "2.8.4", Run: engine.WithSession(sentinelMasterAddr),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Give the leader's host and port. The name is `" + engine.SentinelName + "`.",
		},
		{
			Name: "masters", Arity: 2, Since: "2.8.4", Run: engine.WithSession(sentinelMasters),
			Flags:   sentinelFlags,
			Summary: "Describe the leader, in a list.",
		},
		{
			Name: "master", Arity: 3, Since: "2.8.4", Run: engine.WithSession(aboutMaster(sentinelMaster)),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Describe the leader.",
		},
		{
			Name: "replicas", Arity: 3, Since: "5.0.0", Run: engine.WithSession(aboutMaster(sentinelReplicas)),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Describe the followers.",
		},
		{
			Name: "slaves", Arity: 3, Since: "2.8.4", Run: engine.WithSession(aboutMaster(sentinelReplicas)),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Describe the followers, as REPLICAS does.",
		},
		{
			Name: "sentinels", Arity: 3, Since: "2.8.4", Run: engine.WithSession(aboutMaster(sentinelSentinels)),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Describe the other nodes, each of which answers as a Sentinel too.",
		},
		{
			Name: "myid", Arity: 2, Since: "6.2.0", Run: engine.WithSession(myID),
			Flags:   sentinelFlags,
			Summary: "Give this node's ID.",
		},
		{
			Name: "ckquorum", Arity: 3, Since: "2.8.4", Run: engine.WithSession(aboutMaster(sentinelQuorum)),
			Flags:  sentinelFlags,
			Syntax: "name", Summary: "Check that enough nodes are up to elect a leader.",
		},
		{
			Name: "failover", Arity: 3, Since: "2.8.4", Run: engine.WithSession(aboutMaster(sentinelFailover)),
			Flags:  sentinelFlags | command.Admin | command.NoMulti,
			Syntax: "name", Summary: "Hand the lead to another node, and wait until it has it.",
		},
		{
			Name: "help", Arity: 2, Since: "6.2.0", Run: command.SubcommandHelp,
			Flags:   command.AnyTime,
			Summary: "List these subcommands.",
		},
	}),
}

// refuseSentinel answers "unknown command", which is how programs tell a Redis from a
// Sentinel.
func refuseSentinel(c *engine.Call, _ [][]byte) error {
	return command.Errorf("unknown command '%s': it needs a server that runs with --cluster-enabled yes", c.Argv[0])
}

// sentinelView refuses a cluster that has no one master for all keys.
func sentinelView(c *engine.Call) (*clusterview.View, error) {
	switch v := clusterview.OfCluster(c); {
	case v.Own.ID == 0:
		return nil, command.Error("CLUSTERDOWN This node is in no cluster: see yore cluster create")
	case len(v.Shards) > 1:
		return nil, command.Errorf("this cluster has %d shards, and a Sentinel client can use only one: use a cluster client", len(v.Shards))
	default:
		c.Engine.Cluster.NoteSentinel()
		return v, nil
	}
}

// aboutMaster makes a handler of a subcommand whose one argument is the master's name.
func aboutMaster(answer func(*engine.Call, *clusterview.View) error) engine.Handler {
	return func(c *engine.Call, args [][]byte) error {
		if string(args[0]) != engine.SentinelName {
			return errNoSuchMaster
		}
		v, err := sentinelView(c)
		if err != nil {
			return err
		}
		return answer(c, v)
	}
}

// replyOnceElected replies when the shard has a leader, or after electionTimeout.
func replyOnceElected(c *engine.Call, reply func(*resp.Writer, *clusterview.View)) error {
	if _, err := sentinelView(c); err != nil {
		return err
	}
	c.Session.Blocking.ReplyWhen(func() bool { return clusterview.OfCluster(c).Own.HasLeader }, electionTimeout, func(out *resp.Writer) { reply(out, clusterview.OfCluster(c)) })
	return nil
}

func sentinelMasterAddr(c *engine.Call, args [][]byte) error {
	if string(args[0]) != engine.SentinelName {
		c.Out.NullArray()
		return nil
	}
	return replyOnceElected(c, func(out *resp.Writer, v *clusterview.View) {
		if !v.Own.HasLeader {
			c.Session.Fail(errNoMaster)
			return
		}
		out.Array(2)
		out.BulkString(v.Own.Master().Host)
		out.BulkString(strconv.Itoa(v.Own.Master().AdvertisedPort))
	})
}

func sentinelMasters(c *engine.Call, _ [][]byte) error {
	return replyOnceElected(c, func(out *resp.Writer, v *clusterview.View) {
		out.Array(1)
		writeMaster(out, v)
	})
}

func sentinelMaster(c *engine.Call, v *clusterview.View) error {
	writeMaster(c.Out, v)
	return nil
}

func writeMaster(out *resp.Writer, v *clusterview.View) {
	s := &v.Own
	others := strconv.Itoa(len(s.Replicas()))
	writeInstance(out, s.Master(), engine.SentinelName, "master"+command.IfElse(s.HasLeader, "", ",o_down"), s.HasLeader,
		"role-reported", command.IfElse(s.HasLeader, "master", "slave"), "config-epoch", strconv.FormatUint(s.Master().Term, 10),
		"num-slaves", others, "num-other-sentinels", others, "quorum", strconv.Itoa(s.Majority()))
}

func sentinelReplicas(c *engine.Call, v *clusterview.View) error {
	s := &v.Own
	c.Out.Array(len(s.Replicas()))
	for _, n := range s.Replicas() {
		writeInstance(c.Out, n, fmt.Sprintf("%s:%d", n.Host, n.AdvertisedPort), "slave", n.Votes(),
			"role-reported", "slave", "master-link-status", command.IfElse(s.HasLeader && n.Votes(), "ok", "err"),
			"master-host", s.Master().Host, "master-port", strconv.Itoa(s.Master().AdvertisedPort),
			"slave-priority", "100", "slave-repl-offset", strconv.FormatInt(n.Offset(), 10))
	}
	return nil
}

func sentinelSentinels(c *engine.Call, v *clusterview.View) error {
	others := slices.DeleteFunc(slices.Clone(v.Own.Members), v.IsSelf)
	c.Out.Array(len(others))
	for _, n := range others {
		writeInstance(c.Out, n, n.ID, "sentinel", !n.Down())
	}
	return nil
}

// writeInstance describes a node, with more names and values.
func writeInstance(out *resp.Writer, n clusterview.Node, name, flags string, usable bool, more ...string) {
	flags = command.IfElse(usable, "", "s_down,") + flags + command.IfElse(n.Down(), ",disconnected", "")
	fields := []string{"name", name, "ip", n.Host, "port", strconv.Itoa(n.AdvertisedPort), "runid", n.ID, "flags", flags}
	if !usable {
		fields = append(fields, "s-down-time", "0") // some clients look for this and not the flag
	}
	fields = append(fields, more...)
	out.Map(len(fields) / 2)
	for _, field := range fields {
		out.BulkString(field)
	}
}

func sentinelQuorum(c *engine.Call, v *clusterview.View) error {
	usable := len(clusterview.Voting(v.Own.Members))
	if usable < v.Own.Majority() {
		return command.Error(fmt.Sprintf("NOQUORUM %d usable Sentinels. Not enough available Sentinels to reach the majority and authorize a failover", usable))
	}
	c.Out.Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable))
	return nil
}

func sentinelFailover(c *engine.Call, v *clusterview.View) error {
	switch {
	case !v.Own.HasLeader:
		return errNoMaster
	case len(clusterview.Voting(v.Own.Replicas())) == 0:
		return command.Error("NOGOODSLAVE No suitable replica to promote")
	}
	return runOrder(c, topology.Order{Verb: topology.Failover, Target: v.Own.Master().ID})
}
