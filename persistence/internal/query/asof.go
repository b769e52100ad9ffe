package query

import (
	"context"
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// AsOf calls fn with a read-only transaction on a database as it was at time t. If the time
// is in the backup, fn may be called again, and only its last call counts.
func (q *Reader) AsOf(ctx context.Context, database int, t int64, listed func(key []byte) bool, fn func(*keyspace.Tx) error) error {
	q.reach(t)
	return q.readSpan(ctx, database, span{t, t}, wideRead, func(r readHandle) (err error) {
		t := t
		// Imported ranges have horizons of their own, so a time is refused here only if no range
		// reaches it. Each key that fn reads is checked again.
		if t == 0 || t < r.Files.Earliest() {
			if t, err = r.Files.ClampTime(t); err != nil {
				return err
			}
		}
		return keyspace.ViewPast(&pointInTime{ctx: ctx, readHandle: r, time: t, listed: listed}, kv.PastView{Time: t, DB: database}, fn)
	})
}

// A pointInTime is the keyspace at one time in the past.
type pointInTime struct {
	ctx context.Context
	readHandle
	time   int64
	listed func(key []byte) bool
}

// Load implements keyspace.Past.
func (m *pointInTime) Load(into *keyspace.Replay, database int, key []byte) error {
	// An iterator checks the context only during a long history, and fn may read millions of short ones.
	if err := m.ctx.Err(); err != nil {
		return err
	}
	return m.follow(m.ctx, database, key, func(t *keyIterator) error {
		if _, err := t.files.ClampTime(m.time); err != nil {
			return err
		}
		into.Drop(database, key)
		_, err := t.restore(into, m.time)
		return err
	})
}

// Scan implements keyspace.Past.
func (m *pointInTime) Scan(database int, from uint64, count int, visit func([]byte, kv.Kind)) (next uint64, err error) {
	if _, err := m.Files.ClampTime(m.time); err != nil {
		return 0, err
	}
	for left := count; ; from = next {
		err = m.withKeyList(database, from, func(keys *keyspace.Replay) {
			next = keys.Scan(database, m.time, from, left, func(key []byte, kind kv.Kind) {
				left--
				if m.listed == nil || m.listed(key) {
					visit(key, kind)
				}
			})
			if keys.Holds(next) {
				left = 0
			}
		})
		if err != nil || next == 0 || left <= 0 {
			return next, err
		}
	}
}

// Len implements keyspace.Past.
func (m *pointInTime) Len(database int) (n int64, err error) {
	_, err = m.Scan(database, 0, math.MaxInt, func([]byte, kv.Kind) { n++ })
	return n, err
}
