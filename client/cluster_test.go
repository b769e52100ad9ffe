package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/testutil/logtest"
	"github.com/yoredb/yore/server"
)

type node struct {
	*redis.Client
	self topology.Node
}

func startNodes(t *testing.T, n int) (nodes []node) {
	log := new(logtest.Buffer)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(log)
		}
	})
	for attempts := 0; len(nodes) < n; attempts++ {
		listener, spare := must(net.Listen("tcp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0"))
		port := strconv.Itoa(spare.Addr().(*net.TCPAddr).Port)
		_ = spare.Close()
		srv, err := server.Start(server.Options{
			Settings: map[string]string{"dir": t.TempDir(), "bind": "127.0.0.1", "cluster-enabled": "yes", "cluster-port": port},
			Listener: listener, Logger: slog.New(slog.NewTextHandler(log, nil)).With("node", len(nodes)),
		})
		if err != nil && attempts < 2*n {
			continue // someone took the port
		}
		rdb := redis.NewClient(&redis.Options{Addr: must(srv, err).Addr(), ReadTimeout: time.Minute})
		t.Cleanup(func() { equal(t, errors.Join(rdb.Close(), srv.Shutdown()), nil) })
		nodes = append(nodes, node{rdb, node{Client: rdb}.report().Self})
	}
	return nodes
}

func (n node) report() (r topology.Report) {
	must(0, json.Unmarshal([]byte(must(n.Do(context.Background(), "cluster", "report").Text())), &r))
	return r
}

// order returns when the order's job is done.
func (n node) order(t *testing.T, o topology.Order, nodes ...node) {
	for _, n := range nodes {
		o.Nodes = append(o.Nodes, n.self)
	}
	if err := n.Do(t.Context(), "cluster", "manage", must(json.Marshal(o))).Err(); err != nil {
		t.Fatal(o.Verb, err)
	}
	await(t, "the order "+string(o.Verb), func() bool { m := n.report().Map; return m != nil && m.Job == nil })
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func clusterClient(t *testing.T, n node) (*redis.ClusterClient, *client.Client) {
	rdb := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{n.self.Addr()}, MaxRedirects: 16, ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb, client.New(rdb)
}

func scanAt(t *testing.T, yore *client.Client, at time.Time, between func()) (keys []string) {
	for cursor := any(0); cursor != "0"; between() {
		reply := must(yore.AsOf(t.Context(), at, "SCAN", cursor, "COUNT", 7).Slice())
		for _, key := range reply[1].([]any) {
			keys = append(keys, key.(string))
		}
		cursor = reply[0]
	}
	slices.Sort(keys)
	return keys
}

func names(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf("k%03d", i))
	}
	return keys
}

// skew is a hook that makes a node's NOW lag.
type skew struct{ by *atomic.Int64 }

func (skew) DialHook(next redis.DialHook) redis.DialHook { return next }
func (skew) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (s skew) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		err := next(ctx, cmd)
		if now, ok := cmd.(*redis.Cmd); ok && err == nil && cmd.Name() == "now" {
			t := must(time.Parse(time.RFC3339Nano, now.Val().(string)))
			now.SetVal(t.Add(-time.Duration(s.by.Load())).Format(time.RFC3339Nano))
		}
		return err
	}
}

func TestCallsCoverEveryShard(t *testing.T) {
	t.Parallel()
	ctx, nodes, keys := t.Context(), startNodes(t, 3), names(40)
	nodes[0].order(t, topology.Order{Verb: topology.Create}, nodes...)
	rdb, yore := clusterClient(t, nodes[0])
	empty := must(yore.Now(ctx))
	for _, key := range keys {
		equal(t, must(yore.CAS(ctx, key, 0, "old", 0)), 1)
	}
	then := must(yore.Now(ctx))
	for _, key := range keys {
		equal(t, must(yore.Update(ctx, key, func(string, bool) (string, error) { return "new", nil })), 2)
		equal(t, must(yore.AsOf(ctx, then, "GET", key).Text()), "old")
	}
	for _, n := range nodes {
		equal(t, strings.Contains(n.Info(ctx, "errorstats").Val(), "MOVED"), false)
	}
	equal(t, must(yore.AsOf(ctx, then, "DBSIZE").Int()), len(keys))
	equal(t, slices.Sorted(slices.Values(must(yore.AsOf(ctx, then, "KEYS", "*").StringSlice()))), keys)
	equal(t, scanAt(t, yore, then, func() {}), keys)
	equal(t, slices.Contains(keys, must(yore.AsOf(ctx, then, "RANDOMKEY").Text())), true)
	equal[error](t, yore.AsOf(ctx, empty, "RANDOMKEY").Err(), redis.Nil)
	equal(t, yore.AsOf(ctx, then, "SCAN", 17).Err() != nil, true)
	equal(t, errors.Is(errorOf(yore.Rewind(ctx, time.Time{}, client.RewindOptions{})), client.ErrTooOld), true)
	equal(t, must(yore.Rewind(ctx, then, client.RewindOptions{DryRun: true})), 40)
	equal(t, must(yore.Rewind(ctx, then, client.RewindOptions{Match: "k01*"})), 10)
	equal(t, rdb.Get(ctx, "k010").Val()+rdb.Get(ctx, "k020").Val(), "oldnew")
	equal(t, must(yore.Forget(ctx, keys[30:]...)), 10)
	equal(t, must(yore.Stats(ctx)).Keys, 30)

	// A flush of one shard says which keys it took.
	cursor := client.After(must(yore.Now(ctx)))
	must(nodes[1].FlushAll(ctx).Result())
	var entries []client.Entry
	for page, err := range yore.Changes(ctx, cursor, client.ChangesOptions{NoWait: true}) {
		entries, cursor = append(entries, must(page, err).Entries...), page.Cursor
	}
	equal(t, len(entries), 1)
	for _, key := range keys[:30] {
		equal(t, entries[0].Flushed(key), rdb.Exists(ctx, key).Val() == 0)
	}
	var last error
	for _, last = range yore.Changes(ctx, cursor[:strings.LastIndex(string(cursor), ";")], client.ChangesOptions{NoWait: true}) {
		continue
	}
	equal(t, strings.Contains(fmt.Sprint(last), "invalid cursor"), true)

	// A bookmark waits for the slowest clock.
	var lag atomic.Int64
	must(rdb.MasterForKey(ctx, "k000")).AddHook(skew{&lag})
	lag.Store(int64(100 * time.Millisecond))
	equal(t, time.Since(must(yore.Now(ctx))) >= 100*time.Millisecond, true)
	lag.Store(int64(time.Hour))
	equal(t, strings.Contains(fmt.Sprint(errorOf(yore.Now(ctx))), "behind another shard's"), true)
}

// A consumer checks that each key's versions come one by one.
type consumer struct {
	cursor   client.Cursor
	versions map[string]int64
}

func (c *consumer) follow(ctx context.Context, t *testing.T, yore *client.Client, o client.ChangesOptions) {
	for page, err := range yore.Changes(ctx, c.cursor, o) {
		if err != nil && ctx.Err() == nil {
			t.Error(err)
		}
		for _, e := range page.Entries {
			if e.Version != c.versions[e.Key]+1 {
				t.Errorf("%s has version %d after %d", e.Key, e.Version, c.versions[e.Key])
			}
			c.versions[e.Key] = e.Version
		}
		c.cursor = page.Cursor
	}
}

func TestFollowingMovesAndLeaders(t *testing.T) {
	t.Parallel()
	ctx, nodes, keys := t.Context(), startNodes(t, 4), names(200)
	first := nodes[0]
	first.order(t, topology.Order{Verb: topology.Create}, first)
	rdb, yore := clusterClient(t, first)
	start := client.After(must(yore.Now(ctx)))
	live, resumed := consumer{start, map[string]int64{}}, consumer{start, map[string]int64{}}
	write := func(keys []string) {
		pipe := rdb.Pipeline()
		for _, key := range keys {
			pipe.Incr(ctx, key)
		}
		if _, err := pipe.Exec(ctx); err != nil {
			t.Log("a write failed:", err) // the versions tell what happened
		}
	}
	write(keys)
	then := must(yore.Now(ctx))

	var wg sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	defer wg.Wait()
	defer stop()
	for some := range slices.Chunk(keys, 100) {
		wg.Go(func() {
			for ; running.Err() == nil; time.Sleep(20 * time.Millisecond) {
				write(some)
			}
		})
	}
	wg.Go(func() { live.follow(running, t, yore, client.ChangesOptions{Count: 150}) })
	wg.Go(func() {
		for ; running.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if n, err := yore.AsOf(ctx, then, "DBSIZE").Int(); n != len(keys) {
				t.Errorf("DBSIZE was %d: %v", n, err)
			}
		}
	})
	for _, step := range []func(){
		func() { first.order(t, topology.Order{Verb: topology.Scale}, nodes[1:3]...) },
		func() {
			first.order(t, topology.Order{Verb: topology.AddNode, Target: nodes[2].self.ID}, nodes[3])
			await(t, "the new node", func() bool {
				r := nodes[3].report()
				shard, _ := r.Map.Find(r.Self.ID)
				return shard != nil && r.States[r.Self.ID].Role == topology.Following
			})
			nodes[3].order(t, topology.Order{Verb: topology.Failover, Target: nodes[3].self.ID})
		},
		func() { first.order(t, topology.Order{Verb: topology.Scale, Target: nodes[1].self.ID}) },
	} {
		// Each step comes in the middle of a SCAN, and between two runs of a consumer.
		_, fresh := clusterClient(t, first)
		briefly, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		resumed.follow(briefly, t, fresh, client.ChangesOptions{Count: 30})
		cancel()
		equal(t, slices.Compact(scanAt(t, fresh, then, sync.OnceFunc(step))), keys)
	}
	write(keys)
	stop()
	wg.Wait()

	equal(t, len(first.report().Map.Shards), 2)
	want := map[string]int64{}
	for _, key := range keys {
		want[key] = must(yore.Version(ctx, key))
	}
	for _, c := range []*consumer{&live, &resumed, {start, map[string]int64{}}} {
		c.follow(ctx, t, yore, client.ChangesOptions{NoWait: true, Count: 1000})
		equal(t, c.versions, want)
		c.follow(ctx, t, yore, client.ChangesOptions{NoWait: true})
		equal(t, strings.Count(string(c.cursor), "="), 2) // groups have joined again
	}
}
