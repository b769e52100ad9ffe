package persistence

import (
	"context"
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// AsOf calls fn with a read-only transaction on a database as it was at time t. The
// rules for t are GetAt's. If AsOf returns an error, what fn saw must be thrown away.
//
// Scan, Len and RandomKey know only the keys that listed accepts, unless it is nil.
// Keys are loaded as fn names them, up to 1 GB. A Scan may be continued in a later
// call, at the same time or another.
func (db *DB) AsOf(ctx context.Context, database int, t int64, listed func(key []byte) bool, fn func(*keyspace.Tx) error) error {
	db.reach(t)
	return db.read(ctx, database, db.views, func(r reading) (err error) {
		// Ranges may have horizons of their own, and what fn reads is not known yet.
		if t == 0 || t < r.view.earliest() {
			if t, err = r.view.clamp(t); err != nil {
				return err
			}
		}
		return keyspace.ViewPast(&moment{ctx: ctx, reading: r, time: t, listed: listed}, t, database, fn)
	})
}

// A moment is the keyspace at one time.
type moment struct {
	ctx context.Context
	reading
	time   int64
	listed func(key []byte) bool
}

// Load implements store.Past.
func (m *moment) Load(into *keyspace.Replay, database int, key []byte) error {
	// A trail asks only when it is long, and a read may follow millions of short ones.
	if err := m.ctx.Err(); err != nil {
		return err
	}
	return m.follow(m.ctx, database, key, func(t *trail) error {
		if _, err := t.view.clamp(m.time); err != nil {
			return err
		}
		into.Drop(database, key)
		_, err := t.restore(into, m.time)
		return err
	})
}

// Scan implements store.Past.
func (m *moment) Scan(database int, from uint64, count int, visit func([]byte, kv.Kind)) (next uint64, err error) {
	if _, err := m.view.clamp(m.time); err != nil {
		return 0, err
	}
	for left := count; ; from = next {
		err = m.withCensus(database, from, func(keys *keyspace.Replay) {
			next = keys.Scan(database, m.time, from, left, func(key []byte, kind kv.Kind) {
				if left--; m.listed == nil || m.listed(key) {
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

// Len implements store.Past.
func (m *moment) Len(database int) (n int64, err error) {
	_, err = m.Scan(database, 0, math.MaxInt, func([]byte, kv.Kind) { n++ })
	return n, err
}
