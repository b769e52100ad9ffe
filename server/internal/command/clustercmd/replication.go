package clustercmd

import (
	"strconv"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

const replicaOfFlags = command.Admin | command.NoScript | command.Stale | command.NoAsyncLoading

// ReplicationFamily shows a leader as a master and its followers as replicas. A
// single server may have replicas of Redis's kind, or be one.
var ReplicationFamily = command.Family{Title: "Replication", Group: "server", Commands: append([]command.Command{
	{
		Name: "role", Arity: 1, Since: "2.8.12", Run: engine.WithSession(role),
		Flags: command.NoScript | command.AnyTime | command.Fast, ACL: command.ACLAdmin | command.ACLDangerous,
		Summary: "Say whether this is a master or a replica, and of whom.",
	},
	{
		Name: "wait", Arity: 3, Since: "3.0.0", Run: engine.WithSession(waitForReplicas),
		Flags: command.NoScript, ACL: command.ACLConnection,
		Tips:    command.TipEverywhere + " response_policy:agg_min",
		Syntax:  "numreplicas:integer timeout:integer",
		Summary: "Wait until that many replicas are known to have the writes so far.",
	},
	{
		Name: "waitaof", Arity: 4, Since: "7.2.0", Run: engine.WithSession(waitForSync),
		Flags: command.NoScript, ACL: command.ACLConnection,
		Tips:    command.TipEverywhere + " response_policy:agg_min",
		Syntax:  "numlocal:integer numreplicas:integer timeout:integer",
		Summary: "Wait until this connection's writes are synced to disk, here and on that many replicas.",
	},
	{
		Name: "replicaof", Arity: 3, Since: "5.0.0", Run: engine.WithSession(replicaOf),
		Flags:  replicaOfFlags,
		Syntax: "<host port:integer | NO ONE>", Summary: "Follow a Redis, Valkey or Yore as its replica, or become a primary. The role outlasts a restart.",
	},
	{
		Name: "slaveof", Arity: 3, Since: "1.0.0", Run: engine.WithSession(replicaOf),
		Flags:  replicaOfFlags,
		Syntax: "<host port:integer | NO ONE>", Summary: "The older name of REPLICAOF.",
	},
}, primaryCommands...)}

func role(c *engine.Call, _ [][]byte) error {
	if l := c.Engine.Link(); l != nil {
		writeReplicaRole(c, l.Primary.Host, l.Primary.Port, l.State.String(), command.IfElse(l.State == stats.LinkUp, l.Offset, -1))
		return nil
	}
	if c.Engine.Cluster == nil {
		writePrimaryRole(c)
		return nil
	}
	v := clusterview.Of(c)
	if !v.IsMaster() {
		host, port := v.LeaderAddr()
		state := command.IfElse(v.Own.HasLeader && !v.Me.Down(), command.IfElse(v.Me.Votes(), "connected", "sync"), "connect")
		writeReplicaRole(c, host, port, state, v.Me.Offset())
		return nil
	}
	replicas := clusterview.Voting(v.Own.Replicas())
	c.Out.Array(3)
	c.Out.BulkString("master")
	c.Out.Int(v.Me.Offset())
	c.Out.Array(len(replicas))
	for _, n := range replicas {
		c.Out.Array(3)
		c.Out.BulkString(n.Host)
		c.Out.BulkString(strconv.Itoa(n.AdvertisedPort))
		c.Out.BulkString(strconv.FormatInt(n.Offset(), 10))
	}
	return nil
}

func writeReplicaRole(c *engine.Call, host string, port int, state string, offset int64) {
	c.Out.Array(5)
	c.Out.BulkString("slave")
	c.Out.BulkString(host)
	c.Out.Int(int64(port))
	c.Out.BulkString(state)
	c.Out.Int(offset)
}

func waitForReplicas(c *engine.Call, args [][]byte) error {
	if !clusterview.Of(c).IsMaster() || c.Engine.IsReplica() {
		return command.Error("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is " +
			"configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
	}
	wanted, err := command.ParseInt(args[0])
	if err != nil {
		return err
	}
	timeout, err := command.ParseTimeoutMillis(args[1])
	if err != nil {
		return err
	}
	if c.Engine.Cluster == nil {
		n, err := awaitReplicas(c, wanted, timeout, false)
		c.Out.Int(n)
		return err
	}
	count := replicaCounter(c)
	c.Session.Blocking.ReplyWhen(func() bool { return count() >= wanted }, timeout, func(out *resp.Writer) { out.Int(count()) })
	return nil
}

// replicaCounter returns a function that counts the replicas known to have the session's
// writes so far. An acknowledged write is on a majority, which gives a minimum. The count is
// higher if more replicas have applied all that this node has now. The function may be called
// from any goroutine.
func replicaCounter(c *engine.Call) func() int64 {
	if c.Tx == nil {
		c.Session.Pending.Wait()
	}
	v := clusterview.Of(c)
	least := int64(len(clusterview.Voting(v.Own.Members)) / 2)
	if c.Tx != nil || v.Shard == 0 { // a transaction's own writes have no entry yet
		return func() int64 { return least }
	}
	return func() int64 {
		now, have := clusterview.OfCluster(c), int64(0)
		for _, n := range clusterview.Voting(now.Own.Members) {
			have += command.OneIf(!v.IsSelf(n) && n.Applied >= v.Me.Applied)
		}
		return max(have, least)
	}
}
