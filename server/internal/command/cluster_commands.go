package command

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/types/kv"
)

const clusterAdmin = admin | stale | noAsyncLoading

var clusterFamily = family{title: "Cluster", group: "cluster", commands: []command{
	{
		name: "cluster", arity: -2, since: "3.0.0", summary: "Ask about the cluster.",
		subcommands: needCluster(refuseCluster, append(clusterSubcommands, gossipSubcommands...)),
	},
	sentinelCommand,
}}

var clusterSubcommands = []command{
	{
		name: "shards", arity: 2, flags: stale, run: clusterShards, since: "7.0.0", tips: tipVaries,
		summary: "List the shards, with their slots and nodes.",
	},
	{
		name: "slots", arity: 2, flags: stale, run: clusterSlots, since: "3.0.0", tips: tipVaries,
		summary: "List the runs of slots, with the nodes that serve them.",
	},
	{
		name: "nodes", arity: 2, flags: stale, run: clusterNodes, since: "3.0.0", tips: tipVaries,
		summary: "Describe the nodes, one a line.",
	},
	{
		name: "replicas", arity: 3, flags: admin | stale, run: clusterReplicas, since: "5.0.0", tips: tipVaries,
		syntax: "node-id", summary: "Describe the followers of a leader.",
	},
	{
		name: "slaves", arity: 3, flags: admin | stale, run: clusterReplicas, since: "3.0.0", tips: tipVaries,
		syntax: "node-id", summary: "Describe the followers of a leader, as REPLICAS does.",
	},
	{
		name: "info", arity: 2, flags: stale, run: clusterInfo, since: "3.0.0", tips: tipVaries,
		summary: "Say whether every slot has a leader.",
	},
	{name: "myid", arity: 2, flags: stale, run: myID, since: "3.0.0", summary: "Give this node's ID."},
	{
		name: "keyslot", arity: 3, flags: stale, run: clusterKeySlot, since: "3.0.0",
		syntax: "key:string", summary: "Give a key's slot.",
	},
	{
		name: "countkeysinslot", arity: 3, flags: stale, scope: wholeStore, run: clusterCountKeys, since: "3.0.0",
		syntax: "slot:integer", summary: "Count this node's keys in a slot. It looks at every key, as KEYS does.",
	},
	{
		name: "getkeysinslot", arity: 4, flags: stale, scope: wholeStore, run: clusterGetKeys, since: "3.0.0", tips: tipVaries,
		syntax: "slot:integer count", summary: "List some of this node's keys in a slot. It may look at every key, as KEYS does.",
	},
	{
		name: "failover", arity: -2, flags: clusterAdmin, run: clusterFailover, since: "3.0.0",
		summary: "Make this follower the leader of its shard, and wait until it is.",
	},
	{
		name: "report", arity: 2, flags: admin | anyTime | allowBusy, run: clusterReport, tips: tipVaries,
		summary: "Give the cluster as this node sees it, as the JSON of `yore cluster status --json`.",
	},
	{
		name: "manage", arity: 3, flags: admin | anyTime | noScript | noMulti, run: clusterManage,
		syntax: "order", summary: "Carry out an order, in JSON. It is what `yore cluster` sends.",
	},
	{name: "help", arity: 2, flags: anyTime, run: subcommandHelp, since: "5.0.0", summary: "List these subcommands."},
}

// needCluster returns the commands with refuse in place of their handlers on a single server.
func needCluster(refuse handler, commands []command) []command {
	guarded := make([]command, len(commands))
	for i, cmd := range commands {
		guarded[i] = cmd
		guarded[i].run = func(c *Call, args [][]byte) error {
			if c.engine.cluster == nil {
				return refuse(c, args)
			}
			return cmd.run(c, args)
		}
	}
	return guarded
}

func myID(c *Call, _ [][]byte) error {
	c.Out.BulkString(c.engine.cluster.Report().Self.ID)
	return nil
}

func clusterKeySlot(c *Call, args [][]byte) error {
	c.Out.Int(int64(slot.Of(args[0])))
	return nil
}

func clusterCountKeys(c *Call, args [][]byte) error {
	n, err := parseInt(args[0])
	if err != nil {
		return err
	}
	if n < 0 || n >= slot.Count {
		return replyError("ERR Invalid slot")
	}
	var count int64
	c.scanSlot(int(n), func([]byte) bool { count++; return true })
	c.Out.Int(count)
	return nil
}

func clusterGetKeys(c *Call, args [][]byte) error {
	n, err := parseInt(args[0])
	if err != nil {
		return err
	}
	limit, err := parseInt(args[1])
	if err != nil {
		return err
	}
	if n < 0 || n >= slot.Count || limit < 0 {
		return replyError("ERR Invalid slot or number of keys")
	}
	start, listed := c.Out.Len(), 0
	if limit > 0 {
		c.scanSlot(int(n), func(key []byte) bool {
			c.Out.Bulk(key)
			listed++
			return int64(listed) < limit
		})
	}
	c.Out.InsertArray(start, listed)
	return nil
}

// scanSlot visits the keys of a slot until visit returns false. The store has no
// index by slot. The keys of a range that is still on its way here do not count.
func (c *Call) scanSlot(n int, visit func(key []byte) bool) {
	const page = 1024
	for more, cursor := c.view().own.Ranges.Has(n/slot.PerRange), uint64(0); more; more = more && cursor != 0 {
		cursor = c.Tx.Scan(cursor, page, func(key []byte, _ kv.Kind) {
			if more && slot.Of(key) == n {
				more = visit(key)
			}
		})
	}
}

func clusterFailover(c *Call, args [][]byte) error {
	switch {
	case len(args) > 1:
		return c.errSubcommandSyntax()
	case len(args) == 1 && !isWord(args[0], "force") && !isWord(args[0], "takeover"):
		return errSyntax
	case c.view().isMaster():
		return replyError("ERR You should send CLUSTER FAILOVER to a replica")
	case len(args) == 1:
		return errorf("%s is not supported: a majority of the shard replaces a lost leader by itself, and a minority never may", bytes.ToUpper(args[0]))
	}
	return c.order(topology.Order{Verb: topology.Failover, Target: c.engine.cluster.Report().Self.ID})
}

func clusterReport(c *Call, _ [][]byte) error { return c.writeJSON(c.engine.cluster.Report()) }

func clusterManage(c *Call, args [][]byte) error {
	var order topology.Order
	// A field from a later release, if passed over, could turn one order into another.
	in := json.NewDecoder(bytes.NewReader(args[0]))
	in.DisallowUnknownFields()
	if err := in.Decode(&order); err != nil {
		return errorf("the order is not valid: %.*s", maxQuoted, strings.TrimPrefix(err.Error(), "json: "))
	}
	if !json.Valid(args[0]) {
		return replyError("ERR the order is not valid: something follows it")
	}
	return c.order(order)
}

// order answers with the job that an order gives, or else OK.
func (c *Call) order(order topology.Order) error {
	if c.Tx != nil {
		return errNotInMulti
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	gone, stop := c.peer.Watch()
	go func() {
		select {
		case <-gone:
			cancel()
		case <-ctx.Done():
		}
	}()
	job, err := c.engine.cluster.Manage(ctx, order)
	stop()
	c.Tick()
	switch {
	case err != nil:
		return errorf("%v", err)
	case job != nil:
		return c.writeJSON(job)
	}
	c.Out.OK()
	return nil
}

func (c *Call) writeJSON(value any) error {
	text, err := json.Marshal(value)
	c.Out.Bulk(text)
	return err
}
