package server

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// undoWrites are commands of every type. K and O are keys, M is one of a few names, U a value that
// is used once, N a small number, I a new stream ID, J a recent one, and T a time soon.
//
// The first word says when a kept command depends on the selected ones, as seen on two servers of
// which one never ran those: if it fails on only one (error), if their replies differ (reply), or
// if its key differs beforehand (state).
var undoWrites = map[string][]string{
	"string":  {"error SET K U", "error SET K U", "error SET K M PXAT T", "state APPEND K M", "state SETRANGE K 70 M", "error MSET K U O U"},
	"counter": {"error INCRBY K N", "error DECR K", "error INCRBYFLOAT K 0.25", "error INCR K", "error SET K N"},
	"hash":    {"error HSET K M U", "error HSET K M U M U", "reply HDEL K M", "error HINCRBY K n N", "error HINCRBYFLOAT K x 0.5", "reply HSETNX K M U"},
	"set":     {"reply SADD K M", "reply SADD K N", "reply SADD K U", "reply SREM K M", "state SUNIONSTORE O K"},
	"zset":    {"reply ZADD K CH N M", "reply ZADD K CH N U", "error ZINCRBY K 1.5 M", "reply ZREM K M", "reply ZPOPMIN K", "state ZREMRANGEBYRANK K 1 2"},
	"list": {
		"error RPUSH K U U", "error LPUSH K U", "error RPUSH K U", "error LPUSH K U U", "reply LPOP K", "reply RPOP K 2", "error RPUSH K M",
		"state LSET K 1 U", "state LREM K -2 M", "state LINSERT K AFTER M U", "state LTRIM K 1 -2", "state LMOVE K K LEFT RIGHT",
	},
	"stream": {"error XADD K I f U", "error XADD K I f U g U", "reply XDEL K J", "state XADD K MAXLEN 3 I f U", "state XGROUP CREATE K M 0 MKSTREAM", "reply XGROUP DESTROY K M"},
}

var undoKeyWrites = []string{"reply DEL K", "reply DEL K", "reply PEXPIREAT K T", "reply PERSIST K", "state RENAME K O", "state COPY K O REPLACE"}

// An undoTrial sends a random history to one server, and the same without the selected writes to
// another, which is the model.
type undoTrial struct {
	*rig
	model           *rig
	rng             *rand.Rand
	site, bad, kept *wiretest.Conn // kept is the model's
	families, keys  []string
	serial          int
	dependent       map[string]bool // keys on which a kept write depended on a selected one
	timed           map[string]bool // keys that have been given a deadline
	log             []string
	byMarkers       bool // the client makes each undo's writes, as it would on the primary of a replica
}

func (u *undoTrial) connect() {
	u.site, u.bad = u.dial(), u.dial()
	do(u.t, u.site, "CLIENT", "SETNAME", "site")
	do(u.t, u.bad, "CLIENT", "SETNAME", "bad")
}

func (u *undoTrial) read(c *wiretest.Conn, key string) string {
	ask := func(args ...string) wiretest.Reply { return do(u.t, c, args...) }
	text := contentsOf(ask, key)
	if strings.HasPrefix(text, "stream") {
		text += fmt.Sprint(pickFields(ask("XINFO", "GROUPS", key), []string{"name"}))
	}
	return fmt.Sprint(text, " until ", ask("PEXPIRETIME", key).Int)
}

func (u *undoTrial) readAll() map[string]string {
	all := make(map[string]string)
	for _, key := range u.keys {
		all[key] = u.read(u.site, key)
	}
	return all
}

// command returns a random write, its keys with K first, and its first word in undoWrites.
func (u *undoTrial) command() (args, keys []string, dependsBy string) {
	i := u.rng.IntN(len(u.keys))
	family := u.families[i/2]
	choices := undoWrites[family]
	switch n := u.rng.IntN(40); {
	case n == 0:
		choices = undoWrites[u.families[u.rng.IntN(len(u.families))]]
	case n < 6:
		choices = undoKeyWrites
	}
	words := strings.Fields(choices[u.rng.IntN(len(choices))])
	for _, word := range words[1:] {
		switch word {
		case "K":
			word, keys = u.keys[i], slices.Insert(keys, 0, u.keys[i])
		case "O":
			word, keys = u.keys[i^1], append(keys, u.keys[i^1])
		case "M":
			word = string(rune('a' + u.rng.IntN(4)))
		case "N":
			word = strconv.Itoa(1 + u.rng.IntN(9))
		case "U":
			u.serial++
			word = fmt.Sprint("u", u.serial, strings.Repeat("-", u.rng.IntN(8)/7*80)) // a long one unpacks its collection
		case "I":
			u.serial++
			word = strconv.Itoa(u.serial)
		case "J":
			word = strconv.Itoa(u.serial - u.rng.IntN(min(u.serial, 12)+1))
		case "T":
			now, _ := time.Parse(time.RFC3339, do(u.t, u.site, "NOW").Text)
			word = strconv.FormatInt(now.UnixMilli()+int64(1+u.rng.IntN(6000)), 10)
			u.timed[u.keys[i]], u.timed[u.keys[i^1]] = true, true
		}
		args = append(args, word)
	}
	return args, keys, words[0]
}

// send runs a command alone, in a transaction or in a script, and returns its own reply.
func (u *undoTrial) send(c *wiretest.Conn, form int, args []string) wiretest.Reply {
	switch form {
	case 0:
		do(u.t, c, "MULTI")
		do(u.t, c, args...)
		return do(u.t, c, "EXEC").Elems[0]
	case 1:
		return do(u.t, c, append([]string{"EVAL", "return redis.pcall(unpack(ARGV))", "0"}, args...)...)
	}
	return do(u.t, c, args...)
}

// writeSelected runs one to three commands that the model does not get.
func (u *undoTrial) writeSelected() {
	n := 1 + u.rng.IntN(3)
	if n > 1 {
		do(u.t, u.bad, "MULTI")
	}
	for range n {
		args, _, _ := u.command()
		if u.rng.IntN(60) == 0 {
			args = []string{"FLUSHDB"}
		}
		u.log = append(u.log, fmt.Sprint("selected ", args))
		u.send(u.bad, 1+u.rng.IntN(4), args)
	}
	if n > 1 {
		do(u.t, u.bad, "EXEC")
	}
}

func (u *undoTrial) writeKept(c *wiretest.Conn) {
	args, keys, dependsBy := u.command()
	if u.rng.IntN(400) == 0 {
		args, keys, dependsBy = []string{"FLUSHALL"}, u.keys, "error"
	}
	u.log = append(u.log, fmt.Sprint("kept ", args))
	here, there := u.read(u.site, keys[0]), u.read(u.kept, keys[0])
	// A STORE from an absent key deletes its destination, which is no write if that is absent too.
	if last := keys[len(keys)-1]; args[0] == "SUNIONSTORE" && strings.HasPrefix(here, "none") {
		here, there = here+u.read(u.site, last), there+u.read(u.kept, last)
	}
	form := u.rng.IntN(5)
	got, want := u.send(c, form, args), u.send(u.kept, form, args)
	depends := got.IsError() != want.IsError() ||
		dependsBy == "reply" && got.String() != want.String() ||
		dependsBy == "state" && (here != there || u.dependent[keys[0]])
	// A collection loses its deadline with its last element, and its elements at its deadline.
	exists := func(c *wiretest.Conn) int64 { return do(u.t, c, "EXISTS", keys[0]).Int }
	if u.timed[keys[0]] && (strings.HasPrefix(here, "none") != strings.HasPrefix(there, "none") || exists(u.site) != exists(u.kept)) {
		depends = true
	}
	for _, key := range keys {
		u.dependent[key] = u.dependent[key] || depends
	}
}

// disturb lets time pass, and sometimes saves, compresses or restarts.
func (u *undoTrial) disturb() {
	pause := time.Duration(u.rng.IntN(100)) * time.Millisecond
	u.fake.Clock.Advance(pause)
	u.model.fake.Clock.Advance(pause)
	u.log = append(u.log, fmt.Sprint("wait ", pause))
	switch u.rng.IntN(60) {
	case 0:
		do(u.t, u.site, "SAVE")
		u.db.Maintain()
	case 1:
		u.restart()
	case 2: // so much log that the undo's few keys are followed through the indexes
		do(u.t, u.site, "SET", "filler", strings.Repeat("x", 2<<20))
	}
}

func (u *undoTrial) restart() {
	if err := u.stop(); err != nil {
		u.t.Fatal(err)
	}
	u.start()
	u.connect()
}

func (u *undoTrial) undo(args ...string) wiretest.Reply {
	if u.byMarkers && !slices.Contains(args, "DRYRUN") {
		plan := u.undo(append(slices.Clip(args), "DRYRUN", "WITHDUMPS")...)
		u.writeBehindMarkers(plan.Field("writes").Elems)
		return plan
	}
	reply := do(u.t, u.site, append([]string{"UNDO"}, args...)...)
	if u.log = append(u.log, fmt.Sprint("UNDO ", args, reply)); reply.IsError() {
		u.fail("", "UNDO failed")
	}
	return reply
}

func (u *undoTrial) writeBehindMarkers(writes []wiretest.Reply) {
	do(u.t, u.site, "MULTI")
	for _, w := range writes {
		key, marker, payload, deadline := w.Elems[0].Text, w.Elems[1].Text, w.Elems[4], fmt.Sprint(w.Elems[5].Int)
		if do(u.t, u.site, "SET", key, marker); payload.IsNull() {
			do(u.t, u.site, "UNLINK", key)
		} else {
			do(u.t, u.site, "RESTORE", key, deadline, payload.Text, "REPLACE", "ABSTTL")
		}
	}
	do(u.t, u.site, "EXEC")
}

// fail shows the part of the history that may concern a key.
func (u *undoTrial) fail(key, format string, args ...any) {
	u.t.Helper()
	lines := slices.DeleteFunc(u.log, func(line string) bool {
		return !strings.Contains(line, " "+strings.TrimRight(key, "12")) && !strings.Contains(line, "FLUSH") && !strings.HasPrefix(line, "UNDO")
	})
	u.t.Fatalf("%s\n%s", strings.Join(lines, "\n"), fmt.Sprintf(format, args...))
}

func (u *undoTrial) expectState(when string, want map[string]string) {
	u.t.Helper()
	for key, got := range u.readAll() {
		if got != want[key] {
			u.fail(key, "%s, %s is\n%s, not\n%s", when, key, got, want[key])
		}
	}
}

// run returns how many keys the undo changed that could be compared with the model.
func (u *undoTrial) run(force bool) (compared int) {
	for range 40 {
		u.writeKept(u.bad)
		u.disturb()
	}
	from := do(u.t, u.site, "NOW").Text
	var marks []string
	for range 30 {
		marks = append(marks, do(u.t, u.site, "NOW").Text)
		if u.disturb(); u.rng.IntN(3) == 0 {
			u.writeSelected()
		} else {
			u.writeKept(u.site)
		}
	}
	to := do(u.t, u.site, "NOW").Text
	for range 10 {
		u.writeKept(u.bad)
		u.disturb()
	}
	if u.settings["storage-format"] == "1" && u.rng.IntN(2) == 0 {
		u.settings["storage-format"] = "2"
		u.restart()
	}
	// An earlier undo of a part of the window must not change where this one ends.
	if u.rng.IntN(2) == 0 {
		i := u.rng.IntN(len(marks))
		u.undo(marks[i], marks[i+u.rng.IntN(len(marks)-i)], "CLIENT", "*@bad")
		for range 5 {
			u.writeKept(u.site)
		}
	}

	request := []string{from, to, "CLIENT", "*@bad", "ONCONFLICT", map[bool]string{false: "SKIP", true: "FORCE"}[force]}
	damaged := u.readAll()
	planned := u.undo(append(request, "DRYRUN")...)
	u.expectState("after the dry run", damaged)
	done := u.undo(request...)
	mended := u.readAll()
	if counts := []string{"keys", "conflicts", "first_conflicts"}; pickFields(planned, counts).String() != pickFields(done, counts).String() {
		u.fail("", "the dry run differs")
	}
	for _, conflict := range done.Field("first_conflicts").Elems {
		u.dependent[conflict.Field("key").Text] = true
	}
	for _, key := range u.keys {
		if want := u.read(u.kept, key); !u.dependent[key] && mended[key] != want {
			u.fail(key, "%s is\n%s, but in the model\n%s", key, mended[key], want)
		} else if !u.dependent[key] && damaged[key] != want {
			compared++
		}
	}

	if u.rng.IntN(4) == 0 {
		u.restart()
	}
	if again := u.undo(request...); again.Field("keys").Int != 0 || again.Field("conflicts").Int > done.Field("conflicts").Int {
		u.expectState("after the second run", mended)
		u.fail("", "the second run found more")
	}
	if before := done.Field("before").Text; u.rng.IntN(2) == 0 {
		do(u.t, u.site, "REWIND", before)
	} else if back := u.undo(before, "now", "COMMAND", "undo"); back.Field("conflicts").Int != 0 {
		u.fail("", "the undo of the undo had conflicts")
	}
	u.expectState("after the undo was undone", damaged)
	u.undo(request...)
	u.expectState("after the undo was run again", mended)
	return compared
}

func TestUndoAgainstAHistoryWithoutTheSelectedWrites(t *testing.T) { runUndoTrials(t, false) }

func TestUndoWrittenByAClientBehindMarkers(t *testing.T) { runUndoTrials(t, true) }

func runUndoTrials(t *testing.T, byMarkers bool) {
	seeds, compared := 3**seedCount, 0
	for seed := *firstSeed; seed < *firstSeed+seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			u := &undoTrial{
				rig: startRig(t, map[string]string{"storage-format": []string{"1", "2", "2"}[seed%3]}), model: startRig(t, nil),
				rng: rand.New(rand.NewPCG(seed, 0)), families: slices.Sorted(maps.Keys(undoWrites)),
				dependent: map[string]bool{}, timed: map[string]bool{}, byMarkers: byMarkers,
			}
			// Fewer keys get more writes each.
			u.rng.Shuffle(len(u.families), func(i, j int) { u.families[i], u.families[j] = u.families[j], u.families[i] })
			for _, family := range u.families[:1+u.rng.IntN(len(u.families))] {
				u.keys = append(u.keys, family+"1", family+"2")
			}
			u.connect()
			u.kept = u.model.dial()
			compared += u.run(seed%4 == 0)
		})
	}
	if t.Logf("%d mended keys agreed with the model", compared); !t.Failed() && compared < int(seeds)/2 {
		t.Error("too few keys were compared for the test to mean anything")
	}
}
