package tests

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
)

func TestConsumerMissesNothingAcrossKills(t *testing.T) {
	const rounds, writes = 3, 200
	work := newWorkDir(t)
	var current atomic.Pointer[server]
	current.Store(work.serve())
	yore := client.New(current.Load().client(redis.Options{Dialer: func(context.Context, string, string) (net.Conn, error) {
		if srv := current.Load(); srv != nil {
			return net.Dial("tcp", srv.Addr())
		}
		return nil, &net.OpError{Op: "dial", Err: net.ErrClosed}
	}}))
	start, err := yore.Now(t.Context())
	check(t, err)

	var seen atomic.Int64
	var consumer sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	defer consumer.Wait()
	defer cancel()
	consumer.Go(func() {
		for page, err := range yore.Changes(ctx, client.After(start), client.ChangesOptions{Count: 3, WithValues: true}) {
			if err != nil && ctx.Err() == nil {
				t.Errorf("after %d entries: %v", seen.Load(), err)
			}
			for _, e := range page.Entries {
				if want := seen.Add(1); e.Value != fmt.Sprint(want) {
					t.Errorf("entry %d is %+v", want, e)
				}
			}
		}
	})
	for round := range rounds {
		srv := current.Load()
		c := srv.dial()
		check(t, c.SendRaw(repeatCommand(writes, "INCR", "n")))
		for i := range writes {
			c.expectNext(fmt.Sprint("(integer) ", round*writes+i+1))
		}
		if current.Store(nil); round == 1 {
			srv.stop()
		}
		srv.Kill()
		current.Store(work.serve())
	}
	eventually(t, "the consumer has caught up", func() bool { return seen.Load() == rounds*writes || t.Failed() })
}

func TestBlockedChangesIsWokenAndEndedByShutdown(t *testing.T) {
	srv := newWorkDir(t).serve()
	c, consumer := srv.dial(), srv.dial()
	// The reply to a command before a blocking one is sent when that blocks.
	block := func(after string) {
		check(t, consumer.SendRaw("PING\r\nCHANGES "+after+" MATCH lease BLOCK 0\r\n"))
		consumer.expectNext("PONG")
	}
	cursor := c.now()
	block(cursor)
	c.do("SET unmatched v")
	c.do("SET lease held PX 50")
	for commands := ""; commands != "set expired "; block(cursor) {
		page, err := consumer.Receive()
		check(t, err)
		cursor = page.Elems[0].Text
		for _, e := range page.Elems[1].Elems {
			commands += e.Field("command").Text + " "
			c.expect(fmt.Sprint("GETAT lease VERSION ", e.Field("version").Int), `"held"`)
		}
	}

	srv.stop()
	if page, err := consumer.Receive(); !isHangUp(err) && (len(page.Elems) != 2 || len(page.Elems[1].Elems) > 0) {
		t.Errorf("got %v, %v; want an empty page or the connection closed", page, err)
	}
}

// writesOfEveryType have K for a key's number and N for any.
var writesOfEveryType = []string{
	"SET string:K N", "APPEND string:K N", "SETRANGE string:K N x", "SETBIT string:K N 1", "EXPIRE string:K 9N00", "PERSIST string:K",
	"INCR counter:K", "GETDEL counter:K", "PFADD hll:K N", "MSET string:K N counter:K N",
	"HSET hash:K N N", "HDEL hash:K N", "HINCRBY hash:K N 1", "EXPIRE hash:K 9N00", "PERSIST hash:K", "COPY hash:K hash:K REPLACE",
	"RPUSH list:K N N", "LPOP list:K", "LMOVE list:K list:K LEFT RIGHT", "LINSERT list:K BEFORE N N", "RENAME list:K list:K",
	"SADD set:K N N", "SPOP set:K", "SUNIONSTORE set:K set:K set:K", "DEL set:K",
	"ZADD zset:K N N", "ZINCRBY zset:K 0.N N", "ZPOPMIN zset:K", "XADD stream:K MAXLEN 9 * f N", "XTRIM stream:K MAXLEN 3",
}

func randomWrite(random *rand.Rand) (args []any) {
	for word := range strings.FieldsSeq(writesOfEveryType[random.IntN(len(writesOfEveryType))]) {
		if len(args) > 0 && strings.Contains(word, ":") {
			word = strings.Replace(word, "K", strconv.Itoa(random.IntN(8)), 1)
		} else if strings.Trim(word, "N.09") == "" {
			word = strings.Replace(word, "N", strconv.Itoa(random.IntN(30)), 1)
		}
		args = append(args, word)
	}
	return args
}

// copyKey reads a key through ask, and returns the commands that make it. Equal keys
// give equal commands.
func copyKey(t *testing.T, key string, ask func(...any) *redis.Cmd) (commands [][]any) {
	t.Helper()
	value := func(args ...any) any {
		reply, err := ask(args...).Result()
		check(t, err)
		return reply
	}
	each := func(args ...any) []any { return value(args...).([]any) }
	add := func(name string, args ...any) { commands = append(commands, append([]any{name, key}, args...)) }
	switch kind := value("TYPE", key); kind {
	case "string":
		add("SET", value("GET", key))
	case "list":
		add("RPUSH", each("LRANGE", key, 0, -1)...)
	case "set":
		add("SADD", each("SORT_RO", key, "ALPHA")...)
	case "hash":
		for pair := range slices.Chunk(each("HGETALL", key), 2) {
			add("HSET", pair...)
		}
		slices.SortFunc(commands, func(a, b []any) int { return strings.Compare(a[2].(string), b[2].(string)) })
	case "zset":
		for pair := range slices.Chunk(each("ZRANGE", key, 0, -1, "WITHSCORES"), 2) {
			add("ZADD", pair[1], pair[0])
		}
	case "stream":
		for _, entry := range each("XRANGE", key, "-", "+") {
			add("XADD", slices.Concat(entry.([]any)[:1], entry.([]any)[1].([]any))...)
		}
	default:
		t.Fatalf("%s is listed, and its type is %v", key, kind)
	}
	if deadline := value("PEXPIRETIME", key); deadline != int64(-1) {
		add("PEXPIREAT", deadline)
	}
	return commands
}

// copyAll is copyKey for every key that SCAN gives.
func copyAll(t *testing.T, ask func(...any) *redis.Cmd) map[string][][]any {
	t.Helper()
	keys := map[string][][]any{}
	for cursor := any(0); cursor != "0"; {
		page, err := ask("SCAN", cursor, "COUNT", 5).Slice()
		check(t, err)
		cursor = page[0]
		for _, key := range page[1].([]any) {
			keys[key.(string)] = copyKey(t, key.(string), ask)
		}
	}
	return keys
}

// replay returns the commands that do to a copy what an entry of the feed says.
func replay(e client.Entry) (commands [][]any) {
	if e.Deleted {
		return [][]any{{"DEL", e.Key}}
	}
	if e.Type == "string" {
		commands = append(commands, []any{"SET", e.Key, e.Value})
	}
	for _, words := range e.Change {
		var args []any
		for _, word := range words {
			args = append(args, word)
		}
		commands = append(commands, args)
	}
	if e.ExpiresAt.IsZero() {
		return append(commands, []any{"PERSIST", e.Key})
	}
	return append(commands, []any{"PEXPIREAT", e.Key, e.ExpiresAt.UnixMilli()})
}

// writeRandomly makes random writes, some in transactions, until stop is called.
func writeRandomly(t *testing.T, c *redis.Client, done *atomic.Int64) (stop func()) {
	t.Logf("-seed %d", *seed)
	var stopped atomic.Bool
	var writers sync.WaitGroup
	for w := range uint64(3) {
		writers.Go(func() {
			random := rand.New(rand.NewPCG(*seed, w))
			for !stopped.Load() {
				batch := c.Pipeline()
				if w == 0 {
					batch = c.TxPipeline()
				}
				for range 4 {
					batch.Do(t.Context(), randomWrite(random)...)
				}
				_, _ = batch.Exec(t.Context()) // some are refused, such as a RENAME of nothing
				done.Add(4)
			}
		})
	}
	return func() { stopped.Store(true); writers.Wait() }
}

func TestExactCopyUnderWriters(t *testing.T) {
	ctx := t.Context()
	source, target := newWorkDir(t).serve().client(redis.Options{Protocol: 2}), newWorkDir(t).serve().client(redis.Options{Protocol: 2})
	yore, toTarget := client.New(source), target.Pipeline()
	apply := func(commands [][]any) {
		for _, args := range commands {
			toTarget.Do(ctx, args...)
		}
	}
	var writes atomic.Int64
	stop := writeRandomly(t, source, &writes)
	defer stop()
	eventually(t, "there is something to copy", func() bool { return writes.Load() > 1000 })

	then, err := yore.Now(ctx)
	check(t, err)
	for _, commands := range copyAll(t, func(args ...any) *redis.Cmd { return yore.AsOf(ctx, then, args...) }) {
		apply(commands)
	}
	eventually(t, "there is something to follow", func() bool { return writes.Load() > 4000 })
	for page, err := range yore.Changes(ctx, client.After(then), client.ChangesOptions{WithValues: true, NoWait: true}) {
		check(t, err)
		for _, e := range page.Entries {
			apply(replay(e))
		}
		stop()
	}
	_, err = toTarget.Exec(ctx)
	check(t, err)

	want := copyAll(t, func(args ...any) *redis.Cmd { return source.Do(ctx, args...) })
	got := copyAll(t, func(args ...any) *redis.Cmd { return target.Do(ctx, args...) })
	if len(got) != len(want) || len(want) < 40 {
		t.Errorf("the copy has %d keys of %d", len(got), len(want))
	}
	for key := range want {
		if g, w := fmt.Sprint(got[key]), fmt.Sprint(want[key]); g != w {
			t.Errorf("%s\n got %q\nwant %q", key, g, w)
		}
	}
}
