package server

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A moment is what every read answered at one time.
type moment struct {
	time   string
	states map[string]state
}

var absent = state{deadline: -2, contents: "none"}

func (w *world) remember() {
	w.moments = append(w.moments, moment{w.ask("NOW").Text, maps.Clone(w.states)})
}

// someMoment favours those on either side of the horizon.
func (w *world) someMoment() (m moment, kept bool) {
	horizon := w.ask("STATS").Field("horizon").Text
	edge, _ := slices.BinarySearchFunc(w.moments, horizon, func(m moment, t string) int { return strings.Compare(m.time, t) })
	i := min(max(edge-1+w.rng.IntN(3), 0), len(w.moments)-1)
	if w.rng.IntN(2) == 0 {
		i += w.rng.IntN(len(w.moments) - i)
	}
	return w.moments[i], w.moments[i].time >= horizon
}

func (w *world) expectTooOld(args ...string) {
	if reply := w.ask(args...); !strings.HasPrefix(reply.Text, "TOOOLD") {
		w.t.Fatalf("%q answered %v", args, reply)
	}
}

// recall asks ASOF for what was answered live.
func (w *world) recall() {
	m, kept := w.someMoment()
	if !kept {
		w.expectTooOld("ASOF", m.time, "DBSIZE")
		return
	}
	asOf := func(args ...string) wiretest.Reply { return w.ask(append([]string{"ASOF", m.time}, args...)...) }
	if key := w.keys[w.rng.IntN(len(w.keys))]; stateOf(asOf, key) != m.states[key] {
		w.t.Fatalf("as of %s, %s is\n%.400v, not\n%.400v", m.time, key, stateOf(asOf, key), m.states[key])
	}
	want := slices.DeleteFunc(slices.Sorted(maps.Keys(m.states)), func(key string) bool { return m.states[key] == absent })
	if got := slices.Sorted(slices.Values(asOf("KEYS", "*").Texts())); !slices.Equal(got, want) {
		w.t.Fatalf("as of %s the keys are %q, not %q", m.time, got, want)
	}
}

// expectRestored checks that keys are as they were, but for their versions.
func (w *world) expectRestored(m moment, keys ...string) {
	w.observe()
	now, _ := time.Parse(time.RFC3339, w.ask("NOW").Text)
	for _, key := range keys {
		got, want := w.states[key], m.states[key]
		if want.deadline > 0 && want.deadline <= now.UnixMilli() {
			want = absent
		}
		if got.contents != want.contents || got.deadline != want.deadline {
			w.t.Fatalf("restored to %s, %s is\n%.400v, not\n%.400v", m.time, key, got, want)
		}
	}
}

func (w *world) rewind() {
	m, kept := w.someMoment()
	if !kept {
		w.expectTooOld("REWIND", m.time)
		return
	}
	if planned, done := w.ask("REWIND", m.time, "DRYRUN"), w.ask("REWIND", m.time); planned.Int != done.Int || done.IsError() {
		w.t.Fatalf("REWIND answered %v, and its dry run %v", done, planned)
	}
	w.expectRestored(m, w.keys...)
	expect(w.t, w.conn, "(integer) 0", "REWIND", m.time)
}

func (w *world) revert() {
	m, kept := w.someMoment()
	key := w.keys[w.rng.IntN(len(w.keys))]
	when := []string{m.time}
	if version := m.states[key].version; !kept {
		w.expectTooOld("REVERT", key, m.time)
		return
	} else if version != 0 && w.rng.IntN(2) == 0 {
		when = []string{"VERSION", strconv.FormatInt(version, 10)}
	}
	reply := w.ask(append([]string{"REVERT", key}, when...)...)
	if w.expectRestored(m, key); reply.IsError() || reply.Int != w.states[key].version {
		w.t.Fatalf("REVERT answered %v; the version is %d", reply, w.states[key].version)
	}
}

func (w *world) forget() {
	key := w.keys[w.rng.IntN(len(w.keys))]
	w.ask("FORGET", key)
	w.states[key] = absent
	for _, m := range w.moments {
		m.states[key] = absent
	}
	expect(w.t, w.conn, "[]", "HISTORY", key)
}
