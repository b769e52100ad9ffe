package persistence

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// readDiff pages through a diff of strings, and describes each key that differs.
func readDiff(db *DB, database int, from, to int64, count int) (lines []string, err error) {
	describe := func(s history.KeyState) string { return describeString(s.Kind != kv.None, string(s.Value), s.Deadline) }
	req := history.Diff{DiffCursor: history.DiffCursor{From: from, To: to}, Count: count, WithValues: true}
	for more := true; more && err == nil; {
		var page []history.KeyDiff
		page, req.DiffCursor, more, err = db.Diff(context.Background(), database, req)
		for _, k := range page {
			lines = append(lines, fmt.Sprintf("%q: %s, then %s", k.Key, describe(k.Before), describe(k.After)))
		}
	}
	return lines, err
}

func describeString(exists bool, value string, deadline int64) string {
	if !exists {
		return "absent"
	}
	return fmt.Sprintf("%q until %d", value, deadline)
}

// naiveDiff is readDiff for two states of a model.
func naiveDiff(before, after map[string]past) (lines []string) {
	describe := func(p past) string { return describeString(p.version != 0, p.value, p.deadline) }
	keys := maps.Clone(before)
	maps.Copy(keys, after)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if was, is := describe(before[key]), describe(after[key]); was != is {
			lines = append(lines, fmt.Sprintf("%q: %s, then %s", key, was, is))
		}
	}
	return lines
}

func (m *model) compareDiff() {
	db, a, b := m.pick().db, m.someTime(), m.someTime()
	from, to := min(a, b), max(a, b)
	if m.rng.IntN(2) == 0 {
		to = from + m.rng.Int64N(1e9) // a short window, in which keys expire with no write
	}
	got, err := readDiff(m.db, db, from, to, 1+m.rng.IntN(3))
	if m.tooOld(err, from < m.db.Stats().Horizon) {
		return
	}
	if want := naiveDiff(m.liveAt(db, from), m.liveAt(db, to)); !slices.Equal(got, want) {
		m.t.Fatalf("database %d from %d to %d differs in\n%.80q; want\n%.80q", db, from, to, got, want)
	}
}

func (f *shardModel) compareDiff(r *rig) {
	a, b := f.someTime(r), f.someTime(r)
	from, to := min(a, b), max(a, b)
	var got, want []string
	req := history.Diff{DiffCursor: history.DiffCursor{From: from, To: to}, Count: 1 + f.rng.IntN(8)}
	for more := true; more; {
		page, next, goesOn, err := r.db.Diff(context.Background(), 0, req)
		if f.refused(r, from, err) {
			return
		}
		for _, k := range page {
			got = append(got, fmt.Sprint(string(k.Key), k.Before.Kind, k.After.Kind))
		}
		req.DiffCursor, more = next, goesOn
	}
	for _, n := range f.served(r) {
		was, is := f.at(n, from), f.at(n, to)
		if n.db == 0 && (was.Kind != is.Kind || was.Deadline != is.Deadline || was.value != is.value) {
			want = append(want, fmt.Sprint(n.key, was.Kind, is.Kind))
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		f.t.Fatalf("from %d to %d these differ: %v; want %v", from, to, got, want)
	}
}
