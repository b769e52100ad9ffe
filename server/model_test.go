package server

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the randomised tests")
	seedCount = flag.Uint64("seeds", 4, "how many seeds they run")
)

// modelWrites are commands of every type. K is the family's key, O another key, M a
// member, N a small number, and MM and NM many members, without and with scores.
var modelWrites = map[string][]string{
	"string": {"SET K M", "APPEND K M", "SETBIT K N 1", "BITFIELD K INCRBY u8 N 7", "SET K M PX 900", "PFADD K M", "GETDEL K"},
	"hash":   {"HSET K M M", "HSET K NM", "HDEL K M N", "HINCRBYFLOAT K n 0.1", "HSETNX K M M"},
	"list": {
		"LPUSH K M", "RPUSH K MM", "LPOP K", "RPOP K N", "LSET K N M", "LREM K 2 M", "LINSERT K BEFORE M M", "LTRIM K 1 -2",
		"LMOVE K K LEFT RIGHT", "SORT K ALPHA STORE O",
	},
	"set":  {"SADD K M", "SADD K N", "SADD K MM", "SREM K M N", "SPOP K", "SPOP K N", "SUNIONSTORE O K"},
	"zset": {"ZADD K N M", "ZADD K NM", "ZINCRBY K 0.1 M", "ZPOPMIN K N", "ZREMRANGEBYSCORE K 1 N", "ZRANGESTORE O K 0 N", "GEOADD K N N M"},
	"stream": {
		"XADD K * M M", "XADD K MAXLEN N * M M", "XADD K * NM", "XGROUP CREATE K g 0 MKSTREAM", "XREADGROUP GROUP g M COUNT 2 STREAMS K >",
		"XAUTOCLAIM K g M 0 0 COUNT 2", "XGROUP DELCONSUMER K g M", "XTRIM K MAXLEN ~ N",
	},
}

var modelKeyWrites = []string{"DEL K", "PEXPIRE K 700", "PERSIST K", "RENAME K O", "COPY K O REPLACE", "FLUSHDB"}

// A state is all that clients can read of a key.
type state struct {
	version, deadline int64
	contents          string
}

// A world drives one server with random commands, and copies every key's state
// after each commit. That copy is the model.
type world struct {
	*rig
	rng    *rand.Rand
	conn   *wiretest.Conn
	keys   []string
	states map[string]state
	// versions holds the contents of each version that was seen live.
	versions map[string]map[int64]string
	latest   map[string]int64
	moments  []moment
}

// contentsOf reads a key whole, by sending each command through ask.
func contentsOf(ask func(args ...string) wiretest.Reply, key string) string {
	switch kind := ask("TYPE", key).Text; kind {
	case "string":
		return "string " + ask("GET", key).String()
	case "list":
		return "list " + ask("LRANGE", key, "0", "-1").String()
	case "zset":
		return "zset " + ask("ZRANGE", key, "0", "-1", "WITHSCORES").String()
	case "set":
		return fmt.Sprintf("set %q", slices.Sorted(slices.Values(ask("SMEMBERS", key).Texts())))
	case "hash":
		pairs := slices.Collect(slices.Chunk(ask("HGETALL", key).Texts(), 2))
		slices.SortFunc(pairs, slices.Compare)
		return fmt.Sprintf("hash %q", pairs)
	case "stream":
		return fmt.Sprint("stream ", ask("XRANGE", key, "-", "+"), ask("XPENDING", key, "g"))
	default:
		return kind
	}
}

func stateOf(ask func(args ...string) wiretest.Reply, key string) state {
	return state{ask("VERSION", key).Int, ask("PEXPIRETIME", key).Int, contentsOf(ask, key)}
}

func (w *world) ask(args ...string) wiretest.Reply { return do(w.t, w.conn, args...) }

func (w *world) command() []string {
	key := w.keys[w.rng.IntN(len(w.keys)-1)]
	choices := modelWrites[key]
	if w.rng.IntN(12) == 0 {
		choices = modelKeyWrites
	}
	member := func() string { return []string{"a", "b", "\xff\x00", "", strings.Repeat("long", 20)}[w.rng.IntN(5)] }
	var args []string
	for _, word := range strings.Fields(choices[w.rng.IntN(len(choices))]) {
		switch word {
		case "K":
			args = append(args, key)
		case "O":
			args = append(args, "other")
		case "M":
			args = append(args, member())
		case "N":
			args = append(args, strconv.Itoa(w.rng.IntN(6)))
		case "MM", "NM":
			for range 1 + w.rng.IntN(4)/3*140 {
				if word == "NM" {
					args = append(args, strconv.Itoa(w.rng.IntN(300)))
				}
				args = append(args, "m"+strconv.Itoa(w.rng.IntN(300)))
			}
		default:
			args = append(args, word)
		}
	}
	return args
}

// commit sends one command or one transaction.
func (w *world) commit() {
	if w.rng.IntN(5) > 0 {
		w.ask(w.command()...)
		return
	}
	w.ask("MULTI")
	for range 4 {
		w.ask(w.command()...)
	}
	w.ask("EXEC")
}

// observe copies the present, and checks it against the rules for versions.
func (w *world) observe() {
	for _, key := range w.keys {
		before, now := w.states[key], stateOf(w.ask, key)
		w.states[key] = now
		if now.version == 0 || now == before {
			continue
		}
		if now.version <= w.latest[key] || before.version != 0 && now.version != before.version+1 {
			w.t.Fatalf("%s went from version %d to %d, and had reached %d", key, before.version, now.version, w.latest[key])
		}
		w.versions[key][now.version], w.latest[key] = now.contents, now.version
	}
}

func (w *world) restart(kill bool) {
	if kill {
		w.fake.Kill()
	}
	if err := w.stop(); err != nil && !kill {
		w.t.Fatal(err)
	}
	w.start()
	w.conn = w.dial()
	for _, key := range w.keys {
		if got := stateOf(w.ask, key); got != w.states[key] {
			w.t.Fatalf("after a restart (kill: %t) %s is\n%.400v, not\n%.400v", kill, key, got, w.states[key])
		}
	}
}

// replayHistory runs the commands that HISTORY shows on another server, and checks
// that they make each version as it was seen.
func (w *world) replayHistory(blank *wiretest.Conn) {
	ask := func(args ...string) wiretest.Reply {
		reply := do(w.t, blank, args...)
		if reply.IsError() && args[0] != "XPENDING" {
			w.t.Fatalf("%.80q answered %v", args, reply)
		}
		return reply
	}
	for _, key := range w.keys {
		var deadline, version int64
		for _, entry := range w.ask("HISTORY", key, "ASC", "COUNT", "10000").Elems {
			at, _ := time.Parse(time.RFC3339, entry.Field("time").Text)
			if deadline != 0 && at.UnixMilli() >= deadline || entry.Field("deleted").Int == 1 || version == 0 {
				ask("DEL", key)
			}
			if value := entry.Field("value"); value.Kind != 0 {
				ask("SET", key, value.Text)
			}
			for _, command := range entry.Field("change").Elems {
				ask(command.Texts()...)
			}
			if version, deadline = entry.Field("version").Int, 0; entry.Field("expires_at").Kind != 0 {
				at, _ = time.Parse(time.RFC3339, entry.Field("expires_at").Text)
				deadline = at.UnixMilli()
			}
			if want, seen := w.versions[key][version]; seen && contentsOf(ask, key) != want {
				w.t.Fatalf("history makes version %d of %s\n%.400s, not\n%.400s\nby %.400v", version, key, contentsOf(ask, key), want, entry)
			}
		}
		if now := w.states[key]; now.version != 0 && version != now.version {
			w.t.Fatalf("the history of %s ends at version %d, not %d", key, version, now.version)
		}
	}
}

func TestEveryTypeAgainstACopy(t *testing.T) {
	count := *seedCount
	if testing.Short() {
		count = min(count, 1)
	}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			w := &world{
				rig: startRig(t, map[string]string{"history-retention": []string{"0", "20s"}[seed%2]}), rng: rand.New(rand.NewPCG(seed, 0)),
				keys:   []string{"string", "hash", "list", "set", "zset", "stream", "other"},
				states: map[string]state{}, versions: map[string]map[int64]string{}, latest: map[string]int64{},
			}
			for _, key := range w.keys {
				w.versions[key] = map[int64]string{}
			}
			w.conn = w.dial()
			blank := startRig(t, nil).dial()
			for step := 1; step <= 500; step++ {
				w.fake.Clock.Advance(time.Duration(w.rng.IntN(200)) * time.Millisecond)
				w.observe()
				w.commit()
				w.observe()
				w.remember()
				w.recall()
				if step%8 == 0 {
					w.compareDiff()
				}
				switch w.rng.IntN(40) {
				case 0, 1:
					w.restart(w.rng.IntN(3) > 0)
				case 2:
					w.ask("SAVE")
				case 6:
					w.rewind()
				case 7:
					w.revert()
				case 8:
					w.forget()
				case 3, 4, 5:
					w.db.Maintain()
				}
				if step%250 == 0 {
					w.replayHistory(blank)
				}
			}
		})
	}
}
