package command

import (
	"math"

	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/resp"
)

const (
	replicaOfFlags = admin | noScript | stale | noAsyncLoading
	noCluster      = "Always fails, as it does in a Redis that is in no cluster."
)

// standaloneFamily answers what programs ask in order to learn what kind of
// server they have: a master with no replicas, no cluster and no modules.
var standaloneFamily = family{title: "A single server", group: "server", commands: []command{
	{
		name: "role", arity: 1, flags: noScript | anyTime | fast, acl: aclAdmin | aclDangerous, run: role, since: "2.8.12",
		summary: "Say that this is a master with no replicas.",
	},
	{
		name: "wait", arity: 3, flags: noScript, acl: aclConnection, run: waitForReplicas, since: "3.0.0",
		tips:   tipEverywhere + " response_policy:agg_min",
		syntax: "numreplicas:integer timeout:integer", summary: "Wait for replicas. There are none, so the answer is 0 when the time is up.",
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
		syntax: "[ABORT]", summary: "Always fails, as it does in a Redis that has no replicas.",
	},
	{name: "cluster", arity: -2, run: refuseCluster, since: "3.0.0", syntax: "subcommand [arg [arg ...]]", summary: noCluster},
	{name: "readonly", arity: 1, flags: anyTime | fast, acl: aclConnection, run: refuseCluster, since: "3.0.0", summary: noCluster},
	{name: "readwrite", arity: 1, flags: anyTime | fast, acl: aclConnection, run: refuseCluster, since: "3.0.0", summary: noCluster},
	{name: "asking", arity: 1, flags: fast, acl: aclConnection, run: refuseCluster, since: "3.0.0", summary: noCluster},
	{
		name: "module", arity: -2, since: "4.0.0", summary: "Ask about modules.",
		subcommands: []command{{
			name: "list", arity: 2, flags: admin | noScript, run: moduleList, since: "4.0.0", tips: tipUnordered,
			summary: "List the modules, of which there are none.",
		}},
	},
	{
		name: "lolwut", arity: -1, flags: readOnly | fast, run: lolwut, since: "5.0.0",
		syntax: "[VERSION version:integer]", summary: "Give the server's version, with no picture.",
	},
}}

func role(c *Call, _ [][]byte) error {
	c.Out.Array(3)
	c.Out.BulkString("master")
	c.Out.Int(0)
	c.Out.Array(0)
	return nil
}

func waitForReplicas(c *Call, args [][]byte) error {
	wanted, err := parseInt(args[0])
	if err != nil {
		return err
	}
	timeout, err := parseTimeoutMillis(args[1])
	if err != nil {
		return err
	}
	none := func(out *resp.Writer) { out.Int(0) }
	if wanted <= 0 || c.Tx != nil || !c.connected() {
		none(c.Out)
		return nil
	}
	c.request.Keys = nil // an earlier command's
	c.blocked = c.enqueue(&wait{timeout: timeout, timedOut: none})
	return nil
}

func replicaOf(c *Call, args [][]byte) error {
	if isWord(args[0], "no") && isWord(args[1], "one") {
		c.Out.OK()
		return nil
	}
	if _, err := parseIntIn(args[1], 0, math.MaxUint16); err != nil {
		return replyError("ERR Invalid master port")
	}
	return replyError("ERR Yore cannot be a replica of another server. To copy the data of a Redis, use yore import.")
}

func failover(_ *Call, args [][]byte) error {
	if len(args) == 1 && isWord(args[0], "abort") {
		return replyError("ERR No failover in progress.")
	}
	return replyError("ERR FAILOVER requires connected replicas.")
}

func refuseCluster(*Call, [][]byte) error {
	return replyError("ERR This instance has cluster support disabled")
}

func moduleList(c *Call, _ [][]byte) error {
	c.Out.Array(0)
	return nil
}

func lolwut(c *Call, args [][]byte) error {
	if len(args) >= 2 && isWord(args[0], "version") {
		if _, err := parseInt(args[1]); err != nil {
			return err
		}
	}
	c.Out.Verbatim("Yore " + version.String() + ", answering as Redis ver. " + redisVersion + "\n")
	return nil
}
