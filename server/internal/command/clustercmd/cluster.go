package clustercmd

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
)

const clusterAdmin = command.Admin | command.Stale | command.NoAsyncLoading

// ClusterFamily holds CLUSTER and SENTINEL.
var ClusterFamily = command.Family{Title: "Cluster", Group: "cluster", Commands: []command.Command{
	{
		Name: "cluster", Arity: -2, Since: "3.0.0", Summary: "Ask about the cluster.",
		Subcommands: needCluster(refuseCluster, append(clusterSubcommands, gossipSubcommands...)),
	},
	sentinelCommand,
}}

var clusterSubcommands = []command.Command{
	{
		Name: "shards", Arity: 2, Since: "7.0.0", Run: engine.WithSession(clusterShards),
		Flags:   command.Stale,
		Tips:    command.TipVaries,
		Summary: "List the shards, with their slots and nodes.",
	},
	{
		Name: "slots", Arity: 2, Since: "3.0.0", Run: engine.WithSession(clusterSlots),
		Flags:   command.Stale,
		Tips:    command.TipVaries,
		Summary: "List the runs of slots, with the nodes that serve them.",
	},
	{
		Name: "nodes", Arity: 2, Since: "3.0.0", Run: engine.WithSession(clusterNodes),
		Flags:   command.Stale,
		Tips:    command.TipVaries,
		Summary: "Describe the nodes, one a line.",
	},
	{
		Name: "replicas", Arity: 3, Since: "5.0.0", Run: engine.WithSession(clusterReplicas),
		Flags:  command.Admin | command.Stale,
		Tips:   command.TipVaries,
		Syntax: "node-id", Summary: "Describe the followers of a leader.",
	},
	{
		Name: "slaves", Arity: 3, Since: "3.0.0", Run: engine.WithSession(clusterReplicas),
		Flags:  command.Admin | command.Stale,
		Tips:   command.TipVaries,
		Syntax: "node-id", Summary: "Describe the followers of a leader, as REPLICAS does.",
	},
	{
		Name: "info", Arity: 2, Since: "3.0.0", Run: engine.WithSession(clusterInfo),
		Flags:   command.Stale,
		Tips:    command.TipVaries,
		Summary: "Say whether every slot has a leader.",
	},
	{
		Name: "myid", Arity: 2, Since: "3.0.0", Run: engine.WithSession(myID),
		Flags:   command.Stale,
		Summary: "Give this node's ID.",
	},
	{
		Name: "myshardid", Arity: 2, Since: "7.2.0", Run: engine.WithSession(myShardID),
		Flags:   command.Stale,
		Tips:    command.TipVaries,
		Summary: "Give the ID that the nodes of this shard share.",
	},
	{
		Name: "keyslot", Arity: 3, Since: "3.0.0", Run: clusterKeySlot,
		Flags:  command.Stale,
		Syntax: "key:string", Summary: "Give a key's slot.",
	},
	{
		Name: "countkeysinslot", Arity: 3, Since: "3.0.0", Run: engine.WithSession(clusterCountKeys),
		Flags: command.Stale, Scope: command.WholeStore,
		Syntax: "slot:integer", Summary: "Count this node's keys in a slot. It looks at every key, as KEYS does.",
	},
	{
		Name: "getkeysinslot", Arity: 4, Since: "3.0.0", Run: engine.WithSession(clusterGetKeys),
		Flags: command.Stale, Scope: command.WholeStore,
		Tips:    command.TipVaries,
		Syntax:  "slot:integer count",
		Summary: "List some of this node's keys in a slot. It may look at every key, as KEYS does.",
	},
	{
		Name: "failover", Arity: -2, Since: "3.0.0", Run: engine.WithSession(clusterFailover),
		Flags:   clusterAdmin,
		Summary: "Make this follower the leader of its shard, and wait until it is.",
	},
	{
		Name: "report", Arity: 2, Run: engine.WithSession(clusterReport),
		Flags:   command.Admin | command.Stale | command.AllowBusy,
		Tips:    command.TipVaries,
		Summary: "Give the cluster as this node sees it, as the JSON of `yore cluster status --json`.",
	},
	{
		Name: "manage", Arity: 3, Run: engine.WithSession(clusterManage),
		Flags:  command.Admin | command.Stale | command.NoScript | command.NoMulti,
		Syntax: "order", Summary: "Carry out an order, in JSON. It is what `yore cluster` sends.",
	},
	{
		Name: "help", Arity: 2, Since: "5.0.0", Run: command.SubcommandHelp,
		Flags:   command.AnyTime,
		Summary: "List these subcommands.",
	},
}

// needCluster returns the commands with refuse in place of their handlers on a single server.
func needCluster(refuse engine.Handler, commands []command.Command) []command.Command {
	guarded := make([]command.Command, len(commands))
	for i, cmd := range commands {
		guarded[i] = cmd
		guarded[i].Run = engine.WithSession(func(c *engine.Call, args [][]byte) error {
			if c.Engine.Cluster == nil {
				return refuse(c, args)
			}
			return cmd.Run(&c.Call, args)
		})
	}
	return guarded
}

func myID(c *engine.Call, _ [][]byte) error {
	c.Out.BulkString(c.Engine.Cluster.Report().Self.ID)
	return nil
}

// myShardID derives 40 digits from the IDs of the cluster and the shard, neither of which is ever
// used again. A node that is in no shard gives its own ID.
func myShardID(c *engine.Call, args [][]byte) error {
	r := c.Engine.Cluster.Report()
	if r.Map == nil || r.Shard == 0 {
		return myID(c, args)
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d", r.Map.Cluster, r.Shard))
	c.Out.BulkString(fmt.Sprintf("%x", sum[:20]))
	return nil
}

func clusterKeySlot(c *command.Call, args [][]byte) error {
	c.Out.Int(int64(slot.Of(args[0])))
	return nil
}

func clusterCountKeys(c *engine.Call, args [][]byte) error {
	n, err := command.ParseInt(args[0])
	if err != nil {
		return err
	}
	if n < 0 || n >= slot.Count {
		return command.Error("ERR Invalid slot")
	}
	var count int64
	scanSlot(c, int(n), func([]byte) bool { count++; return true })
	c.Out.Int(count)
	return nil
}

func clusterGetKeys(c *engine.Call, args [][]byte) error {
	n, err := command.ParseInt(args[0])
	if err != nil {
		return err
	}
	limit, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	if n < 0 || n >= slot.Count || limit < 0 {
		return command.Error("ERR Invalid slot or number of keys")
	}
	start, listed := c.Out.Len(), 0
	if limit > 0 {
		scanSlot(c, int(n), func(key []byte) bool {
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
func scanSlot(c *engine.Call, n int, visit func(key []byte) bool) {
	const page = 1024
	for more, cursor := clusterview.OfCluster(c).Own.Ranges.Has(n/slot.PerRange), uint64(0); more; more = more && cursor != 0 {
		cursor = c.Tx.Scan(cursor, page, func(key []byte, _ kv.Kind) {
			if more && slot.Of(key) == n {
				more = visit(key)
			}
		})
	}
}

func clusterFailover(c *engine.Call, args [][]byte) error {
	switch {
	case len(args) > 1:
		return c.ErrSubcommandSyntax()
	case len(args) == 1 && !command.IsWord(args[0], "force") && !command.IsWord(args[0], "takeover"):
		return command.ErrSyntax
	case clusterview.OfCluster(c).IsMaster():
		return command.Error("ERR You should send CLUSTER FAILOVER to a replica")
	case len(args) == 1:
		return command.Errorf("%s is not supported: a majority of the shard replaces a lost leader by itself, and a minority never may", bytes.ToUpper(args[0]))
	}
	return runOrder(c, topology.Order{Verb: topology.Failover, Target: c.Engine.Cluster.Report().Self.ID})
}

func clusterReport(c *engine.Call, _ [][]byte) error { return writeJSON(c, c.Engine.Cluster.Report()) }

func clusterManage(c *engine.Call, args [][]byte) error {
	var order topology.Order
	// A field from a later release, if passed over, could turn one order into another.
	in := json.NewDecoder(bytes.NewReader(args[0]))
	in.DisallowUnknownFields()
	if err := in.Decode(&order); err != nil {
		return command.Errorf("the order is not valid: %.*s", command.MaxQuoted, strings.TrimPrefix(err.Error(), "json: "))
	}
	if !json.Valid(args[0]) {
		return command.Error("ERR the order is not valid: something follows it")
	}
	return runOrder(c, order)
}

// runOrder answers with the job that an order gives, or else OK.
func runOrder(c *engine.Call, order topology.Order) error {
	if c.Tx != nil {
		return command.ErrNotInMulti
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	gone, stop := c.Session.Peer.Watch()
	go func() {
		select {
		case <-gone:
			cancel()
		case <-ctx.Done():
		}
	}()
	job, err := c.Engine.Cluster.Manage(ctx, order)
	stop()
	c.Session.Tick()
	switch {
	case err != nil:
		return command.Errorf("%v", err)
	case job != nil:
		return writeJSON(c, job)
	}
	c.Out.OK()
	return nil
}

func writeJSON(c *engine.Call, value any) error {
	text, err := json.Marshal(value)
	c.Out.Bulk(text)
	return err
}
