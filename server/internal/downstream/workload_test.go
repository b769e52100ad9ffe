package downstream_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A doer runs one command on some server.
type doer func(args ...string) wiretest.Reply

func (do doer) line(text string) wiretest.Reply { return do(strings.Fields(text)...) }

// In these, a word that starts with % is replaced: see workload.word.
var writes = strings.Split(strings.TrimSpace(`
SET %string %v
SET %any %v PX %ttl
APPEND %string %long
SETRANGE %string %offset %v
SETBIT %string %offset 1
BITFIELD %string INCRBY u8 %offset 0
INCRBYFLOAT %string 0.1
PFADD %string %v
CAS %string %n %v
HSET %hash %v %v %v %long
HINCRBY %hash %v %n
HDEL %hash %v %v
RPUSH %list %v %v %v
LPUSH %list %v %long
LPOP %list %n
LMOVE %list %list LEFT RIGHT
LSET %list %n %v
LINSERT %list BEFORE %v %v
LREM %list -%n %v
LTRIM %list 1 -2
SORT %list ALPHA STORE %any
SADD %set %v %n
SPOP %set
SMOVE %set %set %v
SUNIONSTORE %set %set %set
ZADD %zset %n %v 1e-7 %v -inf %v
ZINCRBY %zset 0.1 %v
ZPOPMIN %zset
ZREMRANGEBYSCORE %zset 1 %n
ZUNIONSTORE %zset 2 %zset %zset
XADD %stream * f %v
XADD %stream * f %v g %v
XADD %stream MAXLEN 4 * f %v
XDEL %stream %id
XTRIM %stream MINID %id
XSETID %stream %id
XGROUP CREATE %stream %g 0 MKSTREAM
XGROUP SETID %stream %g %id
XGROUP DESTROY %stream %g
XGROUP DELCONSUMER %stream %g %g
XREADGROUP GROUP %g %g COUNT 2 STREAMS %stream >
XREADGROUP GROUP %g %g STREAMS %stream >
XREADGROUP GROUP %g %g STREAMS %stream 0
XACK %stream %g %id
XCLAIM %stream %g %g 0 %id FORCE
XAUTOCLAIM %stream %g %g 0 0
PEXPIRE %any %ttl
PERSIST %any
DEL %any
RENAME %any %any
COPY %any %any DB %db REPLACE
MOVE %any %db
EVAL %script 2 %list %set
PUBLISH news %v`), "\n")

var rareWrites = []string{
	"SELECT %db", "SELECT %db", "SWAPDB %db %db", "FLUSHDB", "FORGET %any", "REWIND %time", "REWIND %time MATCH %any",
	"UNDO %time %now", "UNDO %time %now", "UNDO %time %time ONCONFLICT FORCE", "UNDO %time %now COMMAND xack", "UNDO %time %now COMMAND pexpire",
	"FUNCTION LOAD REPLACE %library", "FUNCTION DELETE %g", "FUNCTION FLUSH",
}

var fieldWrites = []string{
	"HPEXPIRE %hash %ttl FIELDS 2 %v %v", "HPERSIST %hash FIELDS 1 %v", "HSETEX %hash PX %ttl FIELDS 1 %v %v", "HGETDEL %hash FIELDS 1 %v",
}

const databases = 3

// A workload sends random writes of every kind.
type workload struct {
	*rand.Rand
	do     doer
	writes []string
	ttls   []string
	ids    []string // of recent stream entries
	times  []string // recent answers of NOW
	sent   []string // the last few commands
}

func newWorkload(seed uint64, do doer, writes, ttls []string) *workload {
	return &workload{Rand: rand.New(rand.NewPCG(seed, 0)), do: do, writes: writes, ttls: ttls, ids: []string{"1-1"}, times: []string{do("NOW").Text}}
}

func (w *workload) pick(from []string) string { return from[w.IntN(len(from))] }

func (w *workload) step() {
	switch n := w.IntN(100); {
	case n < 4:
		w.send(w.pick(rareWrites))
	case n < 8:
		w.times = append(w.times[max(len(w.times)-2, 0):], w.do("NOW").Text)
	case n < 14:
		w.send("MULTI")
		for range w.IntN(5) {
			w.send(w.pick(w.writes))
		}
		w.send("EXEC")
	default:
		w.send(w.pick(w.writes))
	}
}

func (w *workload) send(template string) {
	args := strings.Fields(template)
	for i := range args {
		args[i] = w.word(args[i])
	}
	reply := w.do(args...)
	if args[0] == "XADD" && strings.Contains(reply.Text, "-") && !reply.IsError() {
		w.ids = append(w.ids[max(len(w.ids)-5, 0):], reply.Text)
	}
	w.sent = append(w.sent[max(len(w.sent)-30, 0):], fmt.Sprintf("%.100s => %.60s", strings.Join(args, " "), reply))
}

func (w *workload) word(word string) string {
	before, name, found := strings.Cut(word, "%")
	if !found {
		return word
	}
	switch name {
	case "any":
		return w.word("%" + w.pick([]string{"string", "hash", "list", "set", "zset", "stream"}))
	case "v":
		return w.pick([]string{"a", "b", "c", "7", "", "\r\n\xff"})
	case "long":
		return strings.Repeat("x", w.IntN(200))
	case "n":
		return before + strconv.Itoa(w.IntN(4))
	case "offset":
		return strconv.Itoa(w.IntN(2000))
	case "db":
		return strconv.Itoa(w.IntN(databases))
	case "g":
		return w.pick([]string{"g", "h"})
	case "ttl":
		return w.pick(w.ttls)
	case "id":
		return w.pick(w.ids)
	case "time":
		return w.pick(w.times)
	case "now":
		return w.do("NOW").Text
	case "script":
		return "redis.call('RPUSH', KEYS[1], redis.call('TIME')[2]) redis.call('SPOP', KEYS[2])"
	case "library":
		name := w.word("%g")
		return fmt.Sprintf("#!lua name=%s\nredis.register_function('%[1]s', function() return %d end)", name, w.IntN(9))
	}
	return name + strconv.Itoa(w.IntN(2))
}

// writeLargeValues makes values that are logged in pieces, renamed by reference, and viewed by snapshots.
func writeLargeValues(t *testing.T, do doer, timedFields bool) {
	t.Helper()
	mustDo(t, do, "EVAL", `for i = 1, 1500 do
		local v = i .. string.rep('v', 800)
		redis.call('APPEND', 'String', v) redis.call('HSET', 'Hash', i, v) redis.call('RPUSH', 'List', v)
		redis.call('SADD', 'Set', v) redis.call('ZADD', 'ZSet', i / 7, v) redis.call('XADD', 'Stream', i, 'f', v)
	end`, "0")
	lines := []string{"XGROUP CREATE Stream g 0", "XREADGROUP GROUP g c COUNT 9 STREAMS Stream >", "XDEL Stream 3 1400"}
	if timedFields {
		lines = append(lines, "HPEXPIRE Hash 9000000 FIELDS 2 5 1400", "HPEXPIRE Hash 8000000 FIELDS 1 700")
	}
	for _, key := range []string{"String", "Hash", "List", "Set", "ZSet", "Stream"} {
		lines = append(lines, "PEXPIRE "+key+" 9000000", "COPY "+key+" copy", "RENAME copy moved"+key, "MOVE moved"+key+" 2")
	}
	for _, line := range lines {
		mustDo(t, do, strings.Fields(line)...)
	}
}

func mustDo(t *testing.T, do doer, args ...string) wiretest.Reply {
	t.Helper()
	reply := do(args...)
	if reply.IsError() {
		t.Fatalf("%.100q: %s", args, reply)
	}
	return reply
}

// contents describes all of a server's data, in an order that does not depend on the server.
func contents(t *testing.T, do doer, timedFields bool) (lines []string) {
	t.Helper()
	for _, library := range mustDo(t, do, "FUNCTION", "LIST", "WITHCODE").Elems {
		lines = append(lines, library.Field("library_code").Text)
	}
	for db := range databases {
		mustDo(t, do, "SELECT", strconv.Itoa(db))
		for _, key := range mustDo(t, do, "KEYS", "*").Texts() {
			lines = append(lines, fmt.Sprintf("%d %s %s %q", db, key, do("PEXPIRETIME", key), valueOf(do, key, timedFields)))
		}
	}
	mustDo(t, do, "SELECT", "0")
	slices.Sort(lines)
	return lines
}

func valueOf(do doer, key string, timedFields bool) (parts []string) {
	switch kind := do("TYPE", key).Text; kind {
	case "string":
		return []string{do("GET", key).Text}
	case "list":
		return do("LRANGE", key, "0", "-1").Texts()
	case "set":
		parts = do("SMEMBERS", key).Texts()
	case "zset":
		for pair := range slices.Chunk(do("ZRANGE", key, "0", "-1", "WITHSCORES").Texts(), 2) {
			score, err := strconv.ParseFloat(pair[1], 64)
			parts = append(parts, fmt.Sprint(pair[0], score, err))
		}
	case "hash":
		for pair := range slices.Chunk(do("HGETALL", key).Texts(), 2) {
			if timedFields {
				pair = append(pair, do("HPEXPIRETIME", key, "FIELDS", "1", pair[0]).String())
			}
			parts = append(parts, strings.Join(pair, " "))
		}
	default:
		info := do("XINFO", "STREAM", key, "FULL", "COUNT", "0")
		for _, name := range []string{"last-generated-id", "max-deleted-entry-id", "entries-added", "entries"} {
			parts = append(parts, name+info.Field(name).String())
		}
		for _, g := range info.Field("groups").Elems {
			parts = append(parts, fmt.Sprint(g.Field("name"), g.Field("last-delivered-id"), g.Field("entries-read"), g.Field("pending")))
			for _, consumer := range g.Field("consumers").Elems {
				parts = append(parts, fmt.Sprint(g.Field("name"), consumer.Field("name")))
			}
		}
	}
	slices.Sort(parts)
	return parts
}

// difference returns the lines that only one side has.
func difference(primary, replica []string) (text string) {
	for _, side := range []struct {
		name          string
		lines, others []string
	}{{"primary", primary, replica}, {"replica", replica, primary}} {
		for _, line := range side.lines {
			if !slices.Contains(side.others, line) {
				text += fmt.Sprintf("only the %s has %.900s\n", side.name, line)
			}
		}
	}
	return text
}
