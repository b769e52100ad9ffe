package persistence

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
)

// Reads of the past take turns, so that together they hold a bounded amount of
// memory. A read may take a turn of one kind while it has one of an earlier kind.
const (
	maxRewinds  = 1
	maxViews    = 4 // AsOf and Changes
	maxListings = 1 // reads of a census
	maxTrails   = 8 // reads of one key
)

const turnPollInterval = 100 * time.Millisecond

// turns is a semaphore.
type turns chan struct{}

func (t turns) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	default:
	}
	// A context may have no channel, and tell of its end only when asked.
	poll := time.NewTicker(turnPollInterval)
	defer poll.Stop()
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		select {
		case t <- struct{}{}:
			return nil
		case <-ctx.Done():
		case <-poll.C:
		}
	}
}

func (t turns) give() { <-t }

// A reading is a hold on the history as far as it has passed the gate.
type reading struct {
	db   *DB
	view *view
	end  int64 // the time of the last commit that it sees
}

// read starts a reading of a database, which takes one of the turns, if any.
func (db *DB) read(ctx context.Context, database int, turn turns, use func(reading) error) error {
	switch {
	case !db.options.Load().KeepsHistory():
		return storage.ErrNoHistory
	case database < 0 || database >= kv.Databases:
		return fmt.Errorf("there is no database %d", database)
	case db.stopping():
		return kv.ErrClosed
	}
	if turn != nil {
		if err := turn.take(ctx); err != nil {
			return err
		}
		defer turn.give()
	}
	return db.holding(use)
}

// holding calls use with a reading, with or without history.
func (db *DB) holding(use func(reading) error) error {
	r, err := db.hold()
	if err != nil {
		return err
	}
	defer db.catalog.release(r.view)
	return use(r)
}

// hold returns a reading whose view the caller must release.
func (db *DB) hold() (reading, error) {
	// The gate is read first, so that the view has every commit that passed it.
	r := reading{db: db, end: db.log.passed.Load()}
	if _, err := db.settleMoves(); err != nil {
		return r, err
	}
	r.view = db.catalog.acquire()
	if db.replacing.Load() {
		db.catalog.release(r.view)
		return r, replica.ErrLoading
	}
	r.end = max(r.end, r.view.newest().time)
	return r, nil
}

// reach sees to it that a reading that starts now has all commits up to t. If t is
// not in the future, no more can come.
func (db *DB) reach(t int64) {
	if t <= db.clock.Tick() {
		db.seal(t)
	} else {
		db.log.drain()
	}
}

// clamp turns 0 into the horizon and refuses any other time before it.
func (v *view) clamp(t int64) (int64, error) { return clamp(t, v.horizonOf(slot.Every())) }

func clamp(t, horizon int64) (int64, error) {
	if t != 0 && t < horizon {
		return 0, &history.TooOldError{Horizon: horizon}
	}
	return max(t, horizon), nil
}

// A veil is what reads of the past must not see.
type veil struct {
	exclude    []string
	forgetting *forgetting
}

func (db *DB) veil() veil { return veil{db.options.Load().Exclude, &db.forgetting} }

func (v veil) excludes(key []byte) bool {
	for _, pattern := range v.exclude {
		if glob.Match([]byte(pattern), key) {
			return true
		}
	}
	return false
}

// until returns the time up to which a key is hidden, or 0.
func (v veil) until(db int, key []byte) int64 {
	if v.excludes(key) {
		return math.MaxInt64
	}
	return v.forgetting.until(db, key)
}

func (v veil) shows(db int, key []byte, t int64) bool { return t > v.until(db, key) }

// Excludes reports whether Options.Exclude keeps a key out of the history.
func (db *DB) Excludes(key []byte) bool { return db.veil().excludes(key) }
