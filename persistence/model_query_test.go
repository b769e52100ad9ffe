package persistence

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// liveAt returns the keys of a database that the model has at a time.
func (m *model) liveAt(db int, t int64) map[string]past {
	keys := map[string]past{}
	for _, n := range m.names {
		if p := m.at(n, t); n.db == db && p.liveAt(t) {
			keys[n.key] = past{version: p.version, deadline: p.deadline, value: p.value}
		}
	}
	return keys
}

// compareAsOf pages through a database in the past, each page in a call of its own.
func (m *model) compareAsOf() {
	db, t := m.pick().db, m.someTime()
	got, want := map[string]past{}, m.liveAt(db, t)
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		err := m.db.AsOf(context.Background(), db, t, nil, func(tx *keyspace.Tx) error {
			var keys []string
			cursor = tx.Scan(cursor, 1, func(key []byte, _ kv.Kind) { keys = append(keys, string(key)) })
			for _, key := range keys {
				if _, twice := got[key]; twice {
					m.t.Fatalf("%q was listed twice", key)
				}
				value, _, _ := tx.Get([]byte(key))
				meta := tx.Meta([]byte(key))
				got[key] = past{version: meta.Version, deadline: meta.Deadline, value: string(value)}
			}
			if n := tx.Len(); n != int64(len(want)) {
				m.t.Fatalf("database %d has %d keys at %d; want %v", db, n, t, want)
			}
			return nil
		})
		if m.tooOld(err, t < m.db.Stats().Horizon) {
			return
		}
	}
	if !maps.Equal(got, want) {
		m.t.Fatalf("database %d at %d is %v; want %v", db, t, got, want)
	}
}

func (m *model) rewind() {
	db := m.pick().db
	req := history.Rewind{Time: min(m.someTime(), m.db.Now()), Match: [][]byte{nil, []byte("?*")}[m.rng.IntN(2)], DryRun: m.rng.IntN(4) == 0}
	var differing int64
	n, err := m.db.Rewind(context.Background(), db, req, func(rewind func(*keyspace.Tx) error) (err error) {
		m.commit() // which the rewind has not seen yet
		m.record(func(tx *keyspace.Tx) error {
			m.must(tx.Begin(&kv.Request{Command: "rewind", DB: db, Access: kv.Write}))
			if err = rewind(tx); err != nil {
				return nil
			}
			for _, n := range m.names {
				then, now := m.at(n, req.Time), m.current(n)
				was, is := then.liveAt(req.Time) && (then.deadline == 0 || then.deadline > tx.Now()/1e6), now.liveAt(tx.Now())
				if n.db != db || req.Match != nil && !glob.Match(req.Match, []byte(n.key)) ||
					was == is && (!is || then.value == now.value && then.deadline == now.deadline) {
					continue
				}
				if differing++; !was {
					then = past{deleted: true}
				}
				if !req.DryRun {
					m.change(n, "rewind", then)
				}
			}
			return nil
		})
		return err
	})
	if errors.Is(err, kv.ErrCapacity) && m.opts.Limits.Capacity > 0 || m.tooOld(err, req.Time < m.db.Stats().Horizon) {
		return
	}
	if n != differing {
		m.t.Fatalf("%+v counted %d keys; want %d", req, n, differing)
	}
}

func (m *model) forget(n name) {
	kept, _ := m.kept(n)
	p, saved := m.current(n), m.saved[n]
	var count int64
	var live bool
	_, err := m.write("forget", func(tx *keyspace.Tx) (err error) {
		tx.Select(n.db)
		live = p.liveAt(tx.Now())
		count, err = m.db.Forget(tx, [][]byte{[]byte(n.key), []byte(n.key)})
		return err
	})
	if err != nil || count > 1 || count == 0 && (live || len(kept) > 1 || saved.version != 0) || count == 1 && p.version == 0 {
		m.t.Fatalf("forgetting %v, with %v, gave %d, %v", n, kept, count, err)
	}
	if m.gone[n] = max(m.gone[n], p.version); live {
		m.gone[n]++
	}
	delete(m.pasts, n)
	delete(m.saved, n)
}

// A mirror is a copy of database 0 that is kept up by the feed alone.
type mirror struct {
	at   history.Cursor
	keys map[string]past
	last int64
}

func (c *mirror) apply(e history.Event) {
	switch {
	case e.Cause == history.Flushed:
		clear(c.keys)
	case e.Cause == history.Forgotten:
		maps.DeleteFunc(c.keys, func(key string, _ past) bool { return commit.KeyHash([]byte(key)) == e.KeyHash })
	case e.Deleted:
		delete(c.keys, string(e.Key))
	default:
		c.keys[string(e.Key)] = past{version: e.Version, deadline: e.Deadline, value: string(e.Value)}
	}
}

func (m *model) compareFeed() {
	c := m.mirror
	if m.rng.IntN(3) == 0 {
		c.at.Offset = m.rng.Int64N(2000) // it is only a hint
	}
	for more := true; more; {
		events, next, goesOn, err := m.db.Changes(context.Background(), 0, history.Feed{After: c.at, Count: 1 + m.rng.IntN(3), WithValues: true})
		if horizon := m.db.Stats().Horizon; m.tooOld(err, c.at.Time != 0 && c.at.Time < horizon) || c.at.Time == 0 {
			now := m.db.Now()
			c.at, c.keys = history.Cursor{Time: now}, m.liveAt(0, now)
			continue
		}
		if len(events) > 0 && events[0].Updated <= c.last || !slices.IsSortedFunc(events, func(a, b history.Event) int { return int(a.Updated - b.Updated) }) {
			m.t.Fatalf("after %d the feed repeats itself or is out of order: %+v", c.last, events)
		}
		for _, e := range events {
			c.apply(e)
			c.last = e.Updated
		}
		c.at, more = next, goesOn
	}
	now := m.db.Store().Tick()
	maps.DeleteFunc(c.keys, func(_ string, p past) bool { return !p.liveAt(now) })
	if want := m.liveAt(0, now); !maps.Equal(c.keys, want) {
		m.t.Fatalf("the feed makes %v; want %v", c.keys, want)
	}
}
