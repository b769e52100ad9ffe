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
