//go:build external

package clients

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func (s server) goRedis(o redis.Options) *redis.Client {
	o.Addr, o.ReadTimeout = s.Addr(), rig.Patience
	c := redis.NewClient(&o)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// A command is any of go-redis's that has one result.
type command[T any] interface {
	Result() (T, error)
	Args() []any
}

func result[T any](t *testing.T, cmd command[T]) T {
	t.Helper()
	v, err := cmd.Result()
	if err != nil {
		t.Fatalf("%v: %v", cmd.Args(), err)
	}
	return v
}

func gives[T any](t *testing.T, cmd command[T], want T) {
	t.Helper()
	equal(t, result(t, cmd), want)
}

func TestGoRedis(t *testing.T) {
	t.Parallel()
	for name, job := range map[string]func(*testing.T, server, *redis.Client){
		"types": goRedisTypes, "streams": goRedisStreams, "transactions": goRedisTransactions, "scripts": goRedisScripts,
		"pubsub": goRedisPubSub, "users": goRedisUsers, "operations": goRedisOperations,
	} {
		for _, protocol := range []int{2, 3} {
			t.Run(fmt.Sprintf("%s/RESP%d", name, protocol), func(t *testing.T) {
				s := serve(t)
				c := s.goRedis(redis.Options{Protocol: protocol, ClientName: "app", DB: 2})
				equal(t, result(t, c.ClientInfo(t.Context())).Resp, protocol) // it would fall back in silence
				job(t, s, c)
			})
		}
	}
}

func goRedisTypes(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	gives(t, c.Set(ctx, "string", "a\x00\xff", time.Hour), "OK")
	gives(t, c.MGet(ctx, "string", "none"), []any{"a\x00\xff", nil})
	equal(t, c.Get(ctx, "none").Err(), error(redis.Nil))
	equal(t, result(t, c.TTL(ctx, "string")).Round(time.Hour), time.Hour)
	gives(t, c.HSet(ctx, "hash", "name", "Ada", "visits", 2), 2)
	gives(t, c.HGetAll(ctx, "hash"), map[string]string{"name": "Ada", "visits": "2"})
	gives(t, c.RPush(ctx, "list", "a", "b"), 2)
	gives(t, c.BLPop(ctx, time.Second, "none", "list"), []string{"list", "a"})
	gives(t, c.SAdd(ctx, "set", "x"), 1)
	gives(t, c.SMembers(ctx, "set"), []string{"x"})
	scores := []redis.Z{{Score: 1.5, Member: "a"}, {Score: 2, Member: "b"}}
	gives(t, c.ZAdd(ctx, "zset", scores...), 2)
	gives(t, c.ZRangeWithScores(ctx, "zset", 0, -1), scores)
	gives(t, c.ZScore(ctx, "zset", "a"), 1.5)
	equal(t, redis.HasErrorPrefix(c.Incr(ctx, "hash").Err(), "WRONGTYPE"), true)

	seen := map[string]bool{}
	keys := c.Scan(ctx, 0, "*s[et]*", 1).Iterator()
	for key := range keys.Vals(ctx) {
		seen[key] = true
	}
	check(t, keys.Err())
	equal(t, seen, map[string]bool{"list": true, "set": true, "string": true, "zset": true})
}

func goRedisStreams(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	gives(t, c.XGroupCreateMkStream(ctx, "events", "mailers", "$"), "OK")
	read := make(chan *redis.XStreamSliceCmd, 1)
	go func() {
		read <- c.XReadGroup(ctx, &redis.XReadGroupArgs{Group: "mailers", Consumer: "a", Streams: []string{"events", ">"}})
	}()
	id := result(t, c.XAdd(ctx, &redis.XAddArgs{Stream: "events", Values: []string{"to", "ada"}}))
	messages := []redis.XMessage{{ID: id, Values: map[string]any{"to": "ada"}}}
	gives(t, receive(t, read), []redis.XStream{{Stream: "events", Messages: messages}})

	claimed, _, err := c.XAutoClaim(ctx, &redis.XAutoClaimArgs{Stream: "events", Group: "mailers", Consumer: "b", Start: "0"}).Result()
	check(t, err)
	equal(t, claimed, messages)
	gives(t, c.XPending(ctx, "events", "mailers"), &redis.XPending{Count: 1, Lower: id, Higher: id, Consumers: map[string]int64{"b": 1}})
	gives(t, c.XAck(ctx, "events", "mailers", id), 1)
	equal(t, result(t, c.XInfoStream(ctx, "events")).LastEntry, messages[0])
}

func goRedisTransactions(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	increment := func(tx *redis.Tx) error {
		n, err := tx.Get(ctx, "n").Int()
		if err != nil {
			return err
		}
		_, err = tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Set(ctx, "n", n+1, 0).Err() })
		return err
	}
	gives(t, c.Set(ctx, "n", 0, 0), "OK")
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for done := 0; done < 25; {
				if err := c.Watch(ctx, increment, "n"); err == nil {
					done++
				} else if !errors.Is(err, redis.TxFailedErr) {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	gives(t, c.Get(ctx, "n"), "100")
}

func goRedisScripts(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	// Run tries EVALSHA, and falls back to EVAL on reading NOSCRIPT.
	add := redis.NewScript(`return redis.call('INCRBY', KEYS[1], cjson.decode(ARGV[1]).by)`)
	gives[any](t, add.Run(ctx, c, []string{"n"}, `{"by":1000000}`), int64(1_000_000))
	gives(t, add.Exists(ctx, c), []bool{true})
	gives(t, c.ScriptFlush(ctx), "OK")
	gives[any](t, add.Run(ctx, c, []string{"n"}, `{"by":1}`), int64(1_000_001))

	library := "#!lua name=app\nredis.register_function('peek', function(keys) return redis.call('GET', keys[1]) end)"
	gives(t, c.FunctionLoad(ctx, library), "app")
	gives[any](t, c.FCall(ctx, "peek", []string{"n"}), "1000001")
	gives(t, c.FunctionList(ctx, redis.FunctionListQuery{}),
		[]redis.Library{{Name: "app", Engine: "LUA", Functions: []redis.Function{{Name: "peek", Flags: []string{}}}}})
}

func goRedisPubSub(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	sub := c.Subscribe(ctx, "news")
	defer func() { _ = sub.Close() }()
	check(t, sub.PSubscribe(ctx, "__keyevent@2__:*"))
	check(t, sub.SSubscribe(ctx, "shard"))
	check(t, sub.Ping(ctx, "alive"))
	for _, want := range []string{"subscribe: news", "psubscribe: __keyevent@2__:*", "ssubscribe: shard", "Pong<alive>"} {
		got, err := sub.ReceiveTimeout(ctx, rig.Patience)
		check(t, err)
		equal(t, fmt.Sprint(got), want)
	}

	messages := sub.Channel()
	gives(t, c.Publish(ctx, "news", "hello"), 1)
	equal(t, receive(t, messages), &redis.Message{Channel: "news", Payload: "hello"})
	gives(t, c.SPublish(ctx, "shard", "part"), 1)
	equal(t, receive(t, messages), &redis.Message{Channel: "shard", Payload: "part"})
	gives(t, c.ConfigSet(ctx, "notify-keyspace-events", "Ex"), "OK")
	gives(t, c.Set(ctx, "session", "x", time.Millisecond), "OK")
	equal(t, receive(t, messages), &redis.Message{Channel: "__keyevent@2__:expired", Pattern: "__keyevent@2__:*", Payload: "session"})
}

func goRedisUsers(t *testing.T, s server, admin *redis.Client) {
	ctx := t.Context()
	gives(t, admin.ACLSetUser(ctx, "shop", "on", ">secret", "~cart:*", "+@read", "+@write"), "OK")
	login := func(password string) *redis.Client {
		return s.goRedis(redis.Options{Protocol: admin.Options().Protocol, Username: "shop", Password: password})
	}
	equal(t, redis.HasErrorPrefix(login("wrong").Get(ctx, "cart:1").Err(), "WRONGPASS"), true)
	shop := login("secret")
	gives(t, shop.Set(ctx, "cart:1", "tea", 0), "OK")
	equal(t, redis.HasErrorPrefix(shop.Get(ctx, "salary").Err(), "NOPERM"), true)
	denial := result(t, admin.ACLLog(ctx, 1))[0]
	equal(t, []string{denial.Username, denial.Reason, denial.Object}, []string{"shop", "key", "salary"})
}

func goRedisOperations(t *testing.T, _ server, c *redis.Client) {
	ctx := t.Context()
	me := result(t, c.ClientInfo(ctx))
	equal(t, []any{me.Name, me.DB, me.User}, []any{"app", 2, "default"})
	equal(t, result(t, c.InfoMap(ctx))["Replication"]["role"], "master")
	gives(t, c.ConfigSet(ctx, "slowlog-log-slower-than", "0"), "OK")
	gives(t, c.ConfigGet(ctx, "slowlog-log-*"), map[string]string{"slowlog-log-slower-than": "0"})
	gives(t, c.Set(ctx, "k", "v", 0), "OK")
	slow := result(t, c.SlowLogGet(ctx, 1))[0]
	equal(t, slow.ClientName+": "+strings.Join(slow.Args, " "), "app: set k v")
	gives(t, c.Wait(ctx, 0, time.Second), 0)
	gives(t, c.Restore(ctx, "copy", 0, result(t, c.Dump(ctx, "k"))), "OK")
	gives(t, c.Get(ctx, "copy"), "v")
}
