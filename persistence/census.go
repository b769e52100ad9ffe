package persistence

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// censusMemory holds about three million short keys. A database with more is
	// listed a part at a time.
	censusMemory = 256 << 20
	maxCensuses  = 3
	// censusLife is how long one is kept after its last use.
	censusLife = int64(time.Minute)
)

// A census is the names of a database's keys at one time, made by playing a snapshot
// and the log with the values left out. It is kept for the next page of a Scan, and
// played further if that page asks about a later time, as "-10m" does.
//
// The turn DB.listings guards them all.
type census struct {
	playback
	database int
	forgets  uint64   // forgetting.count before it was begun
	exclude  []string // Options.Exclude then
	movedAt  int64    // the view's then
	used     int64
}

// withCensus calls use with the keys of the moment, from a Scan cursor on.
func (m *moment) withCensus(database int, cursor uint64, use func(*keyspace.Replay)) error {
	db := m.db
	if err := db.listings.take(m.ctx); err != nil {
		return err
	}
	defer db.listings.give()
	end := min(m.time, m.end)
	c := m.cachedCensus(database, cursor, end)
	var err error
	if c != nil {
		if err = c.advance(m.ctx, m.view, end); err == nil && !c.into.Holds(cursor) {
			c.into.Close() // it has outgrown its window
			c = nil
		}
	}
	if c == nil {
		c = m.newCensus(database, cursor)
		err = c.revisit(m.ctx, m.view, end)
	}
	if err != nil {
		c.into.Close()
		return err
	}
	db.forgetting.purge(c.into)
	c.used, db.censuses = db.clock.Now(), append(db.censuses, c)
	use(c.into)
	return nil
}

// cachedCensus takes out of the cache the census that is nearest to a time and not past
// it, if there is one.
func (m *moment) cachedCensus(database int, cursor uint64, end int64) *census {
	db := m.db
	db.dropCensuses(db.outdated)
	// One can be played further only from the last move on.
	base := m.view.movedAt
	if earlier := upTo(m.view.snapshots, end); len(earlier) > 0 {
		base = max(base, last(earlier).time)
	}
	best := -1
	for i, c := range db.censuses {
		usable := c.database == database && c.into.Holds(cursor) && c.movedAt == m.view.movedAt && min(base, end) <= c.at.Time && c.at.Time <= end
		if usable && (best < 0 || c.at.Time > db.censuses[best].at.Time) {
			best = i
		}
	}
	if best < 0 {
		return nil
	}
	c := db.censuses[best]
	db.censuses = slices.Delete(db.censuses, best, best+1)
	return c
}

func (m *moment) newCensus(database int, cursor uint64) *census {
	db, veil := m.db, m.db.veil()
	if len(db.censuses) == maxCensuses {
		oldest := db.censuses[0]
		db.dropCensuses(func(c *census) bool { return c == oldest })
	}
	c := &census{database: database, forgets: db.forgetting.count.Load(), exclude: veil.exclude, movedAt: m.view.movedAt}
	c.into = keyspace.NewReplay()
	c.into.Detail = kv.NoValues
	c.into.KeepFrom(cursor, cmp.Or(db.options.Load().KeyListMemory, censusMemory))
	c.keep = func(in int, key []byte, t int64) bool { return in == database && veil.shows(in, key, t) }
	return c
}

// outdated reports whether what must be hidden has changed since a census was begun.
func (db *DB) outdated(c *census) bool {
	return c.forgets != db.forgetting.count.Load() || !slices.Equal(c.exclude, db.veil().exclude) || c.movedAt != db.catalog.peek().movedAt
}

// dropCensuses needs the turn DB.listings.
func (db *DB) dropCensuses(pick func(*census) bool) {
	db.censuses = slices.DeleteFunc(db.censuses, func(c *census) bool {
		if !pick(c) {
			return false
		}
		c.into.Close()
		return true
	})
}

// retireCensuses frees those not used since a time, unless one is being read.
func (db *DB) retireCensuses(since int64) {
	select {
	case db.listings <- struct{}{}:
		defer db.listings.give()
		db.dropCensuses(func(c *census) bool { return c.used < since || db.outdated(c) })
	default:
	}
}
