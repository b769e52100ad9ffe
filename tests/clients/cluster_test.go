//go:build external

package clients

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/yoredb/yore/tests/internal/rig"
)

// serveCluster forms one, and makes the test parallel.
func serveCluster(t *testing.T, shards, replicas int) (nodes []*rig.Server) {
	t.Helper()
	if *useRedis {
		t.Skip("only Yore's cluster is formed here")
	}
	t.Parallel()
	for range shards * (replicas + 1) {
		n, err := rig.ServeNode(rig.Command{Args: []string{*binary, "serve"}, Dir: t.TempDir()})
		check(t, err)
		own(t, "the node on port "+n.Port, n.Process)
		nodes = append(nodes, n)
	}
	check(t, rig.Form(*binary, replicas, nodes...))
	return nodes
}

func TestCluster(t *testing.T) {
	nodes := serveCluster(t, 3, 0)
	for name, use := range map[string]func(*testing.T, server){
		"go-redis": goRedisCluster, "rueidis": rueidisCluster, "redis-cli": redisCLICluster, "redis-benchmark": redisBenchmarkCluster,
		"redis-py": func(_ *testing.T, s server) { s.script(python, "redis_py_cluster.py") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			use(t, server{nodes[1], t})
		})
	}
}

func TestRedisPySentinel(t *testing.T) {
	nodes := serveCluster(t, 1, 1)
	out := server{nodes[0], t}.run(python, "redis_py_sentinel.py", nodes[0].Port, nodes[1].Port)
	mentions(t, out, "all checks passed")
}

// spread returns sorted keys that fall on every shard.
func spread(prefix string) (keys []string) {
	for i := range 30 {
		keys = append(keys, fmt.Sprintf("%s:%02d", prefix, i))
	}
	return keys
}

func goRedisCluster(t *testing.T, s server) {
	ctx, keys := t.Context(), spread("go")
	c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{s.Addr()}, ReadTimeout: rig.Patience})
	defer func() { _ = c.Close() }()
	_, err := c.Pipelined(ctx, func(p redis.Pipeliner) error {
		for _, key := range keys {
			p.Set(ctx, key, 1, time.Hour)
		}
		return nil
	})
	check(t, err)
	check(t, c.Watch(ctx, func(tx *redis.Tx) error {
		_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.MSet(ctx, "{go}a", 1, "{go}b", 2).Err() })
		return err
	}, "{go}a"))
	gives(t, redis.NewScript(`return redis.call('INCR', KEYS[1])`).Run(ctx, c, []string{"{go}b"}), any(int64(3)))
	mentions(t, fmt.Sprint(c.Rename(ctx, keys[0], keys[1]).Err()), "CROSSSLOT")

	news := c.Subscribe(ctx, "news")
	defer func() { _ = news.Close() }()
	_, err = news.Receive(ctx)
	check(t, err)
	var mu sync.Mutex
	var found []string
	check(t, c.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error {
		mu.Lock()
		defer mu.Unlock()
		found = append(found, master.Keys(ctx, "go:*").Val()...)
		return master.Publish(ctx, "news", "hello").Err()
	}))
	equal(t, slices.Sorted(slices.Values(found)), keys)
	for range 3 {
		equal(t, receive(t, news.Channel()).Payload, "hello")
	}
}

func rueidisCluster(t *testing.T, s server) {
	ctx, keys := t.Context(), spread("rueidis")
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.Addr()}})
	check(t, err)
	defer c.Close()
	equal(t, len(c.Nodes()), 3)
	for _, value := range []string{"cached", "changed"} {
		values := make(map[string]string)
		for _, key := range keys {
			values[key] = value
		}
		for _, err := range rueidis.MSet(c, ctx, values) {
			check(t, err)
		}
		eventually(t, "every shard's invalidations", func() bool {
			got, err := rueidis.MGetCache(c, ctx, time.Hour, keys)
			check(t, err)
			return !slices.ContainsFunc(keys, func(key string) bool {
				reply := got[key]
				text, _ := reply.ToString()
				return text != value || !reply.IsCacheHit()
			})
		})
	}
}

func redisCLICluster(t *testing.T, s server) {
	for _, key := range []string{"a", "b", "c"} { // one on each shard
		equal(t, strings.TrimSpace(s.tool("redis-cli", "-c", "INCRBY", key, "7")), "7")
	}
	mentions(t, s.tool("redis-cli", "GET", "a"), "MOVED 15495")
	mentions(t, s.run("redis-cli", "--cluster", "check", s.Addr()), "in 3 masters", "All nodes agree", "All 16384 slots covered")
}

func redisBenchmarkCluster(t *testing.T, s server) {
	out := s.tool("redis-benchmark", "--cluster", "-n", "600", "-c", "6", "-t", "set,get,mset", "--csv")
	mentions(t, out, "Cluster has 3 master nodes", `"SET"`, `"GET"`, `"MSET`)
	equal(t, strings.Contains(out, "WARN") || strings.Contains(out, "Error"), false)
}
