package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// writer connects to a database of a server under a name.
func writer(t *testing.T, addr, name string, db int) *redis.Client {
	rdb := redis.NewClient(&redis.Options{Addr: addr, ClientName: name, DB: db, DisableIdentity: true})
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb
}

func clusterWriter(t *testing.T, n node, name string) *redis.ClusterClient {
	rdb := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{n.self.Addr()}, ClientName: name, MaxRedirects: 16})
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb
}

func diffs(t *testing.T, yore *client.Client, from time.Time, o client.DiffOptions) (all []client.KeyDiff) {
	for k, err := range yore.Diff(t.Context(), from, time.Time{}, o) {
		all = append(all, must(k, err))
	}
	return all
}

func TestActivityAddsUpDatabases(t *testing.T) {
	inBothProtocols(t, redis.Options{DB: 2}, func(t *testing.T, f *fixture) {
		ctx, addr := t.Context(), f.rdb.Options().Addr
		from := must(f.Now(ctx))
		// The busiest client of all is the busiest in neither database.
		for _, db := range []int{7, 2} {
			local, spread := writer(t, addr, fmt.Sprint("local", db), db), writer(t, addr, "spread", db)
			for range 3 {
				must(local.Incr(ctx, "n").Result())
			}
			must(spread.Set(ctx, "k", 1, 0).Result())
			must(spread.Del(ctx, "k").Result())
		}
		own := must(f.Activity(ctx, from, time.Time{}, client.ActivityOptions{Count: 1}))
		equal(t, len(own), 1)
		equal(t, own[0].Name, "default@local2")

		all := must(f.Activity(ctx, from, time.Time{}, client.ActivityOptions{Count: 1, Buckets: 1, AllDatabases: true}))
		first := must(client.New(writer(t, addr, "", 7)).Activity(ctx, from, time.Time{}, client.ActivityOptions{Client: "*spread"}))[0].First
		last := f.history(t, "k", client.HistoryOptions{})[0].Time
		equal(t, all, []client.ActivityRow{{Name: "default@spread", Writes: 4, Deletes: 2, First: first, Last: last, Buckets: []int64{4}}})

		byCommand := must(f.Activity(ctx, from, time.Time{}, client.ActivityOptions{By: "command", Match: "n", AllDatabases: true}))
		equal(t, fmt.Sprint(len(byCommand), byCommand[0].Name, byCommand[0].Writes), "1incr6")
		equal(t, errors.Is(errorOf(f.Activity(ctx, time.Time{}, from, client.ActivityOptions{})), client.ErrTooOld), true)
		equal(t, errorOf(f.Activity(ctx, from, from, client.ActivityOptions{Count: -1, AllDatabases: true})) != nil, true)

		conn := f.rdb.Conn()
		defer conn.Close()
		equal(t, errorOf(client.New(conn).Activity(ctx, from, from, client.ActivityOptions{AllDatabases: true})) != nil, true)
	})
}

func TestDiffDecodesValuesAndFollowsCursors(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx, deadline := t.Context(), time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
		must(f.rdb.Set(ctx, "string", "", 0).Result())
		must(f.rdb.HSet(ctx, "hash", "kept", 1, "gone", 2).Result())
		must(f.rdb.ZAdd(ctx, "zset", redis.Z{Member: "m", Score: 1.5}).Result())
		from := must(f.Now(ctx))
		must(f.rdb.SetArgs(ctx, "string", "new", redis.SetArgs{ExpireAt: deadline}).Result())
		must(f.rdb.HDel(ctx, "hash", "gone").Result())
		must(f.rdb.ZIncrBy(ctx, "zset", 1, "m").Result())
		must(f.rdb.RPush(ctx, "list", "a").Result())
		must(f.rdb.SAdd(ctx, "set", "a").Result())
		must(f.rdb.XAdd(ctx, &redis.XAddArgs{Stream: "stream", ID: "1-1", Values: []string{"f", "v"}}).Result())
		for _, want := range []client.KeyDiff{
			{Key: "string", Change: "changed", Type: "string", Before: new(""), After: new("new"), ExpiresAfter: deadline},
			{Key: "hash", Change: "changed", Type: "hash", Elements: []client.ElementDiff{{Element: "gone", Before: new("2")}}},
			{Key: "zset", Change: "changed", Type: "zset", Elements: []client.ElementDiff{{Element: "m", Before: new("1.5"), After: new("2.5")}}},
			{Key: "list", Change: "added", Type: "list", Elements: []client.ElementDiff{{Element: "0", After: new("a")}}},
		} {
			equal(t, diffs(t, f.Client, from, client.DiffOptions{Match: want.Key, WithValues: true}), []client.KeyDiff{want})
		}
		equal(t, len(diffs(t, f.Client, from, client.DiffOptions{WithValues: true})), 6)

		// The keys take several pages, and one that is written meanwhile is outside the window.
		other, keys := writer(t, f.rdb.Options().Addr, "", 9), names(2100)
		var pairs []string
		for _, key := range keys {
			pairs = append(pairs, key, "v")
		}
		must(other.MSet(ctx, pairs).Result())
		var got []string
		for k, err := range f.Diff(ctx, from, time.Time{}, client.DiffOptions{Match: "k*", AllDatabases: true}) {
			if got = append(got, must(k, err).Key); len(got)%500 == 1 {
				equal(t, k.DB, 9)
				must(other.Incr(ctx, fmt.Sprint("k-late", len(got))).Result())
			}
		}
		equal(t, slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(keys)))
		for _, err := range f.Diff(ctx, from, time.Time{}, client.DiffOptions{AllDatabases: true}) {
			equal(t, err, nil)
			break
		}
	})
}

func TestUndoCoversDatabases(t *testing.T) {
	inBothProtocols(t, redis.Options{}, func(t *testing.T, f *fixture) {
		ctx, addr := t.Context(), f.rdb.Options().Addr
		site := writer(t, addr, "site", 5)
		must(f.rdb.Set(ctx, "a", "good", 0).Result())
		must(site.HSet(ctx, "h", "x", "good", "y", "good").Result())
		from := must(f.Now(ctx))
		must(writer(t, addr, "job", 0).Set(ctx, "a", "bad", 0).Result())
		must(writer(t, addr, "job", 5).HSet(ctx, "h", "x", "bad", "y", "bad").Result())
		must(site.HSet(ctx, "h", "y", "later").Result())
		to := must(f.Now(ctx))
		state := func() string { return fmt.Sprint(f.rdb.Get(ctx, "a").Val(), site.HMGet(ctx, "h", "x", "y").Val()) }

		// A conflict in a later database keeps the first from being changed.
		o := client.UndoOptions{Client: "default@job", OnConflict: "abort", AllDatabases: true}
		refused, err := f.Undo(ctx, from, to, o)
		equal(t, errors.Is(err, client.ErrConflict), true)
		equal(t, state(), "bad[bad later]")
		c := refused.FirstConflicts[0]
		equal(t, c, client.UndoConflict{DB: 5, Key: "h", Element: new("y"), Client: "default@site", Command: "hset", Time: c.Time, Reason: c.Reason})
		_, err = client.New(site).Undo(ctx, from, to, client.UndoOptions{Client: o.Client, OnConflict: "abort"})
		equal(t, errors.Is(err, client.ErrConflict), true)

		// A write whose reply is lost is not sent again, and the result says how far the undo came.
		o.OnConflict = ""
		f.lose(func(request []byte) bool {
			return bytes.Contains(request, []byte("undo")) && !bytes.Contains(request, []byte("dryrun"))
		})
		partial, err := f.Undo(ctx, from, to, o)
		equal(t, err != nil, true)
		equal(t, partial.Parts, []client.UndoPart{{Addr: addr, Err: err}})
		equal(t, state(), "good[bad later]")
		f.loses.Store(nil)
		rest := must(f.Undo(ctx, from, to, o))
		equal(t, rest.Parts, []client.UndoPart{{Addr: addr, DB: 5, Keys: 1, Conflicts: 1}})
		equal(t, state(), "good[good later]")

		equal(t, must(f.Undo(ctx, partial.Before, time.Time{}, client.UndoOptions{Command: "undo", AllDatabases: true})).Keys, 2)
		equal(t, state(), "bad[bad later]")
	})
}

func TestIncidentAcrossShards(t *testing.T) {
	t.Parallel()
	ctx, nodes, keys := t.Context(), startNodes(t, 2), names(40)
	nodes[0].order(t, topology.Order{Verb: topology.Create}, nodes[0])
	_, yore := clusterClient(t, nodes[0])
	site, job := clusterWriter(t, nodes[0], "site"), clusterWriter(t, nodes[0], "job")
	for _, key := range keys {
		must(site.Set(ctx, key, 100, 0).Result())
	}

	// A cluster of one shard has all the databases.
	start, other := must(yore.Now(ctx)), writer(t, nodes[0].self.Addr(), "stray", 3)
	must(other.Set(ctx, "k", 1, 0).Result())
	equal(t, must(yore.Undo(ctx, start, time.Time{}, client.UndoOptions{AllDatabases: true})).Keys, 1)
	equal(t, other.DBSize(ctx).Val(), 0)

	// The faulty writes are made before half of their keys move to a new shard.
	from := must(yore.Now(ctx))
	for _, key := range keys {
		must(job.DecrBy(ctx, key, 30).Result())
	}
	nodes[0].order(t, topology.Order{Verb: topology.Scale}, nodes[1])
	for _, key := range keys[1:] {
		must(site.IncrBy(ctx, key, 5).Result())
	}
	must(site.Set(ctx, keys[0], 7, 0).Result())

	rows := must(yore.Activity(ctx, from, time.Time{}, client.ActivityOptions{AllDatabases: true, Buckets: 1}))
	equal(t, len(rows), 2)
	for _, row := range rows {
		equal(t, append(row.Buckets, row.Writes), []int64{40, 40})
	}
	var differing []string
	for _, k := range diffs(t, yore, from, client.DiffOptions{AllDatabases: true}) {
		differing = append(differing, k.Key)
	}
	equal(t, slices.Sorted(slices.Values(differing)), keys)

	o := client.UndoOptions{Client: "default@job", OnConflict: "abort", AllDatabases: true}
	equal(t, errors.Is(errorOf(yore.Undo(ctx, from, time.Time{}, o)), client.ErrConflict), true)
	o.OnConflict = "skip"
	done := must(yore.Undo(ctx, from, time.Time{}, o))
	equal(t, []int64{done.Keys, done.Conflicts, int64(len(done.Parts))}, []int64{39, 1, 2})
	for _, key := range keys[1:] {
		equal(t, site.Get(ctx, key).Val(), "105")
	}
	equal(t, must(yore.Undo(ctx, from, time.Time{}, o)).Keys, 0)
}
