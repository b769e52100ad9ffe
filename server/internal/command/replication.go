package command

import (
	"math"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/resp"
)

const replicaOfFlags = admin | noScript | stale | noAsyncLoading

// replicationFamily shows a leader as a master and its followers as replicas. A
// single server is a master with none.
var replicationFamily = family{title: "Replication", group: "server", commands: []command{
	{
		name: "role", arity: 1, flags: noScript | anyTime | fast, acl: aclAdmin | aclDangerous, run: role, since: "2.8.12",
		summary: "Say whether this is a master or a replica, and of whom.",
	},
	{
		name: "wait", arity: 3, flags: noScript, acl: aclConnection, run: waitForReplicas, since: "3.0.0",
		tips:   tipEverywhere + " response_policy:agg_min",
		syntax: "numreplicas:integer timeout:integer", summary: "Wait until that many replicas are known to have the writes so far.",
	},
	{
		name: "replicaof", arity: 3, flags: replicaOfFlags, run: replicaOf, since: "5.0.0",
		syntax: "NO ONE", summary: "Stay a master. Following another server is refused.",
	},
	{
		name: "slaveof", arity: 3, flags: replicaOfFlags, run: replicaOf, since: "1.0.0",
		syntax: "NO ONE", summary: "Stay a master, as REPLICAOF does.",
	},
	{
		name: "failover", arity: -1, flags: admin | noScript | stale, run: failover, since: "6.2.0",
		syntax: "[ABORT]", summary: "Always fails. In a cluster, use CLUSTER FAILOVER.",
	},
}}

// mode is what kind of server this is, in INFO and HELLO.
func (e *Engine) mode() string { return either(e.cluster == nil, "standalone", "cluster") }

// standing is the view, which for a single server is that of a node in no cluster.
func (c *Call) standing() *view {
	if c.engine.cluster == nil {
		return &view{Report: new(topology.Report), own: shardView{nodes: make([]nodeView, 1)}}
	}
	return c.view()
}

// leader returns whom the node follows. The host is "?" if that is not known.
func (v *view) leader() (host string, port int) {
	if !v.own.led {
		return "?", 0
	}
	return v.own.master().Host, v.own.master().port
}

func role(c *Call, _ [][]byte) error {
	v := c.standing()
	if !v.isMaster() {
		host, port := v.leader()
		c.Out.Array(5)
		c.Out.BulkString("slave")
		c.Out.BulkString(host)
		c.Out.Int(int64(port))
		c.Out.BulkString(either(v.own.led && !v.self.down(), either(v.self.votes(), "connected", "sync"), "connect"))
		c.Out.Int(v.self.offset())
		return nil
	}
	replicas := voting(v.own.replicas())
	c.Out.Array(3)
	c.Out.BulkString("master")
	c.Out.Int(v.self.offset())
	c.Out.Array(len(replicas))
	for _, n := range replicas {
		c.Out.Array(3)
		c.Out.BulkString(n.Host)
		c.Out.BulkString(strconv.Itoa(n.port))
		c.Out.BulkString(strconv.FormatInt(n.offset(), 10))
	}
	return nil
}

func (r *report) replication() {
	v := r.standing()
	var replicas []nodeView
	if r.add("role", either(v.isMaster(), "master", "slave")); v.isMaster() {
		replicas = voting(v.own.replicas())
	} else {
		host, port := v.leader()
		r.add("master_host", host)
		r.add("master_port", port)
		r.add("master_link_status", either(v.own.led && v.self.votes(), "up", "down"))
		r.add("master_sync_in_progress", oneIf(v.self.Role == topology.Joining))
		r.add("slave_repl_offset", v.self.offset())
		r.add("slave_priority", 100)
		r.add("slave_read_only", 1)
	}
	r.add("connected_slaves", len(replicas))
	for i, n := range replicas {
		r.addf("slave"+strconv.Itoa(i), "ip=%s,port=%d,state=online,offset=%d", n.Host, n.port, n.offset())
	}
	r.add("master_failover_state", "no-failover")
	r.add("master_repl_offset", v.self.offset())
	r.add("repl_backlog_active", 0)
}

func waitForReplicas(c *Call, args [][]byte) error {
	if !c.standing().isMaster() {
		return replyError("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is " +
			"configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
	}
	wanted, err := parseInt(args[0])
	if err != nil {
		return err
	}
	timeout, err := parseTimeoutMillis(args[1])
	if err != nil {
		return err
	}
	count := c.replicaCounter()
	c.replyWhen(func() bool { return count() >= wanted }, timeout, func(out *resp.Writer) { out.Int(count()) })
	return nil
}

// replicaCounter returns a count of the replicas that are known to have the session's
// writes so far: the rest of a majority, or if they are more, those that have applied
// all that this node has now. It may be called from any goroutine.
func (c *Call) replicaCounter() func() int64 {
	if c.Tx == nil {
		c.passGate()
	}
	v := c.standing()
	least := int64(len(voting(v.own.nodes)) / 2)
	if c.Tx != nil || v.Shard == 0 { // a transaction's own writes have no entry yet
		return func() int64 { return least }
	}
	return func() int64 {
		now, have := c.view(), int64(0)
		for _, n := range voting(now.own.nodes) {
			have += oneIf(!v.isSelf(n) && n.Applied >= v.self.Applied)
		}
		return max(have, least)
	}
}

// replyWhen blocks the client until something about the cluster is so, or the time is
// up. Where a command may not block, it replies at once. ready runs on another goroutine.
func (c *Call) replyWhen(ready func() bool, timeout time.Duration, reply func(*resp.Writer)) {
	if ready() || c.Tx != nil || !c.connected() {
		reply(c.Out)
		return
	}
	c.request.Keys = nil // an earlier command's
	w := c.enqueue(&wait{timeout: timeout, timedOut: reply})
	if c.blocked = w; c.engine.cluster == nil {
		return
	}
	go func() {
		const interval = 20 * time.Millisecond
		for ticks := time.Tick(interval); !ready(); {
			select {
			case <-w.done:
				return
			case <-ticks:
			}
		}
		w.interrupt(errTimedOut)
	}()
}

func replicaOf(c *Call, args [][]byte) error {
	if c.engine.cluster != nil {
		return replyError("ERR REPLICAOF not allowed in cluster mode.")
	}
	if isWord(args[0], "no") && isWord(args[1], "one") {
		c.Out.OK()
		return nil
	}
	if _, err := parseIntIn(args[1], 0, math.MaxUint16); err != nil {
		return replyError("ERR Invalid master port")
	}
	return replyError("ERR Yore cannot be a replica of another server. To copy the data of a Redis, use yore import.")
}

func failover(c *Call, args [][]byte) error {
	switch {
	case c.engine.cluster != nil:
		return replyError("ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")
	case len(args) == 1 && isWord(args[0], "abort"):
		return replyError("ERR No failover in progress.")
	}
	return replyError("ERR FAILOVER requires connected replicas.")
}
