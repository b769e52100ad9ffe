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

type modelField struct {
	value    string
	deadline int64
}

// modelHashes are the fields of each key. A key with none is absent.
type modelHashes map[string]map[string]modelField

// at returns a copy without the fields that are overdue at a Unix millisecond.
func (m modelHashes) at(now int64) modelHashes {
	live := modelHashes{}
	for _, key := range modelHashKeys {
		live[key] = map[string]modelField{}
		for name, f := range m[key] {
			if f.deadline == 0 || f.deadline > now {
				live[key][name] = f
			}
		}
	}
	return live
}

var modelHashKeys = []string{"g", "h", "i"}

type fieldMoment struct {
	time   string
	hashes modelHashes
}

// A fieldWorld works out by itself what random commands on field deadlines do. It seldom reads
// the present, since that reclaims fields: so the past has many that were overdue and still there.
type fieldWorld struct {
	*rig
	rng      *rand.Rand
	conn     *wiretest.Conn
	now      int64
	hashes   modelHashes
	moments  []fieldMoment
	lastUndo int // the number of moments at the last UNDO
}

func (w *fieldWorld) ask(args ...string) wiretest.Reply { return do(w.t, w.conn, args...) }

func (w *fieldWorld) advance(millis int) {
	w.fake.Clock.Advance(time.Duration(millis) * time.Millisecond)
	text := w.ask("NOW").Text
	now, _ := time.Parse(time.RFC3339, text)
	w.now = now.UnixMilli()
	w.hashes = w.hashes.at(w.now)
	w.moments = append(w.moments, fieldMoment{text, w.hashes.at(w.now)})
}

func pickOne[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// someFields returns a few names, or now and then more than one patch reclaims.
func (w *fieldWorld) someFields() (names []string) {
	if w.rng.IntN(60) == 0 {
		for i := range 1300 {
			names = append(names, "m"+strconv.Itoa(i))
		}
		return names
	}
	for range 1 + w.rng.IntN(3) {
		names = append(names, pickOne(w.rng, "a", "b", "c", "", "\xff\x00", "m1", "m1299"))
	}
	return names
}

func withFields(names []string, args ...string) []string {
	return append(append(args, "FIELDS", strconv.Itoa(len(names))), names...)
}

func (w *fieldWorld) write() {
	key, names := pickOne(w.rng, modelHashKeys...), w.someFields()
	h, deadline := w.hashes[key], w.now+int64(w.rng.IntN(1500)-100)
	switch other := pickOne(w.rng, modelHashKeys...); w.rng.IntN(12) {
	case 0, 1, 2, 3:
		w.set(key, names, deadline)
	case 4, 5, 6:
		w.expire(key, names, deadline)
	case 7:
		w.ask(withFields(names, pickOne(w.rng, []string{"HPERSIST", key}, []string{"HGETEX", key, "PERSIST"})...)...)
		for _, name := range names {
			if f, found := h[name]; found {
				h[name] = modelField{value: f.value}
			}
		}
	case 8:
		for i, got := range w.ask(withFields(names, "HGETDEL", key)...).Elems {
			if got.Text != h[names[i]].value {
				w.t.Fatalf("HGETDEL gave %v for %v", got, h[names[i]])
			}
			delete(h, names[i])
		}
	case 9:
		n, _ := strconv.Atoi(h["n"].value)
		h["n"] = modelField{strconv.Itoa(n + 1), h["n"].deadline}
		expect(w.t, w.conn, "(integer) "+h["n"].value, "HINCRBY", key, "n", "1")
		w.expire(key, []string{"n"}, deadline)
	case 10:
		if w.ask("COPY", key, other, "REPLACE"); len(h) > 0 {
			w.hashes[other] = maps.Clone(h)
		}
	case 11:
		if w.ask("RENAME", key, other); len(h) > 0 {
			w.hashes[key] = nil
			w.hashes[other] = h
		}
	}
}

func (w *fieldWorld) set(key string, names []string, deadline int64) {
	option := pickOne(w.rng, nil, []string{"KEEPTTL"}, []string{"PXAT", strconv.FormatInt(deadline, 10)}, []string{"PXAT", strconv.FormatInt(deadline, 10)})
	args := slices.Concat([]string{"HSETEX", key}, option, []string{"FIELDS", strconv.Itoa(len(names))})
	val := "v" + strconv.Itoa(w.rng.IntN(100)) + strings.Repeat("long", w.rng.IntN(30)/29*20)
	for _, name := range names {
		args = append(args, name, val)
		w.hashes[key][name] = modelField{val, []int64{0, w.hashes[key][name].deadline, deadline}[len(option)]}
	}
	expect(w.t, w.conn, "(integer) 1", args...)
}

func (w *fieldWorld) expire(key string, names []string, deadline int64) {
	condition := pickOne(w.rng, "", "", "NX", "XX", "GT", "LT")
	args := append([]string{"HPEXPIREAT", key, strconv.FormatInt(deadline, 10)}, strings.Fields(condition)...)
	replies := w.ask(withFields(names, args...)...).Elems
	for i, name := range names {
		f, found := w.hashes[key][name]
		timed, want := f.deadline != 0, int64(1)
		switch {
		case !found:
			want = -2
		case !map[string]bool{"": true, "NX": !timed, "XX": timed, "GT": timed && deadline > f.deadline, "LT": !timed || deadline < f.deadline}[condition]:
			want = 0
		case deadline <= w.now:
			want = 2
			delete(w.hashes[key], name)
		default:
			w.hashes[key][name] = modelField{f.value, deadline}
		}
		if replies[i].Int != want {
			w.t.Fatalf("%q of %q, which was %v, answered %v, not %d", args, name, f, replies[i], want)
		}
	}
}

// expectHashes reads every key, with each command behind a prefix.
func (w *fieldWorld) expectHashes(conn *wiretest.Conn, what string, want modelHashes, prefix ...string) {
	ask := func(args ...string) wiretest.Reply { return do(w.t, conn, slices.Concat(prefix, args)...) }
	listed := ask("KEYS", "*").Texts()
	for _, key := range modelHashKeys {
		exists := len(want[key]) > 0
		if slices.Contains(listed, key) != exists || (ask("EXISTS", key).Int == 1) != exists || int(ask("HLEN", key).Int) != len(want[key]) {
			w.t.Fatalf("%s, KEYS gives %q and HLEN %v, but %s has %d fields", what, listed, ask("HLEN", key), key, len(want[key]))
		}
		var names, values []string
		for pair := range slices.Chunk(ask("HGETALL", key).Texts(), 2) {
			names, values = append(names, pair[0]), append(values, pair[1])
		}
		if len(names) != len(want[key]) {
			w.t.Fatalf("%s, %s has %d fields, not %d", what, key, len(names), len(want[key]))
		}
		for i, deadline := range ask(withFields(names, "HPEXPIRETIME", key)...).Elems {
			if got := (modelField{values[i], max(deadline.Int, 0)}); got != want[key][names[i]] {
				w.t.Fatalf("%s, %q of %s is %v, not %v", what, names[i], key, got, want[key][names[i]])
			}
		}
	}
}

// recentMoment returns one of the last moments, from number first on.
func (w *fieldWorld) recentMoment(first int) fieldMoment {
	return pickOne(w.rng, w.moments[max(first, len(w.moments)-25):]...)
}

func (w *fieldWorld) compareDiff() {
	from, to := w.recentMoment(0), w.recentMoment(0)
	if from.time > to.time {
		from, to = to, from
	}
	got := map[string]int{}
	for _, entry := range w.ask("DIFF", from.time, to.time, "WITHVALUES").Elems[1].Elems {
		got[entry.Field("key").Text] = len(entry.Field("elements").Elems) + int(entry.Field("more_elements").Int)
	}
	want := map[string]int{}
	for _, key := range modelHashKeys {
		either := maps.Clone(from.hashes[key])
		maps.Copy(either, to.hashes[key])
		for name := range either {
			if from.hashes[key][name] != to.hashes[key][name] {
				want[key]++
			}
		}
	}
	if !maps.Equal(got, want) {
		w.t.Fatalf("from %s to %s the fields that differ number %v, not %v", from.time, to.time, got, want)
	}
}

// travel takes the keys back to a moment. Fields whose deadline has come since stay gone.
func (w *fieldWorld) travel() {
	m := w.recentMoment(w.lastUndo)
	var commands [][]string
	switch w.rng.IntN(4) {
	case 0:
		commands = append(commands, []string{"REWIND", m.time})
	case 1:
		for _, key := range modelHashKeys {
			commands = append(commands, []string{"REVERT", key, m.time})
		}
	default:
		commands, w.lastUndo = append(commands, []string{"UNDO", m.time, w.ask("NOW").Text}), len(w.moments)
	}
	for _, command := range commands {
		if reply := w.ask(command...); reply.IsError() {
			w.t.Fatalf("%q answered %v", command, reply)
		}
	}
	w.hashes = m.hashes.at(w.now)
	w.expectHashes(w.conn, fmt.Sprint("after ", commands), w.hashes)
}

// replayFeed runs the commands that CHANGES shows on a server whose clock is still at the start.
func (w *fieldWorld) replayFeed() {
	other := startRig(w.t, nil)
	conn := other.dial()
	for cursor := "0"; ; {
		page := w.ask("CHANGES", cursor, "COUNT", "1000", "WITHVALUES")
		if cursor = page.Elems[0].Text; len(page.Elems[1].Elems) == 0 {
			break
		}
		for _, event := range page.Elems[1].Elems {
			if event.Field("deleted").Int == 1 {
				do(w.t, conn, "DEL", event.Field("key").Text)
			}
			for _, command := range event.Field("change").Elems {
				do(w.t, conn, command.Texts()...)
			}
		}
	}
	start, _ := time.Parse(time.RFC3339, do(w.t, conn, "NOW").Text)
	other.fake.Clock.Advance(time.Duration(w.now-start.UnixMilli()) * time.Millisecond)
	w.expectHashes(conn, "after a replay of the feed", w.hashes.at(w.now))
}

func TestFieldTTLsAgainstAModel(t *testing.T) {
	count := *seedCount
	if testing.Short() {
		count = min(count, 1)
	}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			w := &fieldWorld{rig: startRig(t, nil), rng: rand.New(rand.NewPCG(seed, 0))}
			w.conn = w.dial()
			for range 300 {
				w.advance(1 + w.rng.IntN(200))
				switch m := w.recentMoment(0); w.rng.IntN(30) {
				case 0:
					if w.rng.IntN(2) == 0 {
						w.fake.Kill()
					}
					_ = w.stop() // it fails after a kill
					w.start()
					w.conn = w.dial()
				case 1:
					w.ask("SAVE")
				case 2:
					w.db.Maintain()
				case 3:
					w.expectHashes(w.conn, "now", w.hashes)
				case 4, 5:
					w.travel()
				case 6, 7, 8:
					w.compareDiff()
				case 9, 10, 11, 12:
					w.expectHashes(w.conn, "as of "+m.time, m.hashes, "ASOF", m.time)
				default:
					w.write()
				}
			}
			w.replayFeed()
		})
	}
}
