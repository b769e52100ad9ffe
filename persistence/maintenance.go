package persistence

import (
	"errors"
	"math"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/storage"
)

const (
	syncInterval    = time.Second
	ceilingInterval = 500 * time.Millisecond
	filesInterval   = 200 * time.Millisecond

	// restInterval is how long a file stays open after its last use, at least.
	restInterval = int64(30 * time.Second)
	// renewFor is how long after the last commit the ceilings are kept ahead.
	// An idle server leaves its disk alone, and its next write waits for a sync.
	renewFor = int64(10 * time.Minute)
	// maxLeap is how far the wall clock may jump without a warning.
	maxLeap = int64(time.Minute)
)

// startMaintenance gives each chore a goroutine, so that a slow disk under one
// does not hold up the others.
func (db *DB) startMaintenance() {
	for _, chore := range []func() time.Duration{db.tendLog, db.tendCeilings, db.tendKeys, db.tendFiles, db.tendErasure} {
		db.workers.Go(func() {
			timer := time.NewTimer(0)
			defer timer.Stop()
			for {
				select {
				case <-db.stop:
					return
				case <-timer.C:
					db.upkeep.RLock()
					timer.Reset(chore())
					db.upkeep.RUnlock()
				}
			}
		})
	}
}

// Maintain does one round of the background work now: expiry, syncing, automatic
// snapshots, indexing, trimming and erasing. A DB does all of that by itself.
func (db *DB) Maintain() {
	db.tendCeilings()
	db.tendKeys()
	db.tendLog()
	db.tendFiles()
	db.tendErasure()
}

// Each chore returns how long to wait before the next round.

func (db *DB) tendLog() time.Duration {
	started := db.clock.Tick()
	db.log.retry(started)
	if db.options.Load().Sync == storage.SyncNever && !db.log.holdsSealed() {
		db.log.write(math.MaxInt64)
	} else {
		_ = db.log.syncAll() // it has logged the failure, and refuses writes
	}
	return syncInterval - time.Duration(db.clock.Tick()-started)
}

func (db *DB) tendCeilings() time.Duration {
	now := db.clock.Tick()
	if appended, _, maxVersion := db.log.progress(); now-appended < renewFor && db.log.refusal.Load() == nil {
		_ = db.log.state.renew(now, maxVersion) // the write that needs it will try again
	}
	return ceilingInterval
}

func (db *DB) tendKeys() time.Duration {
	interval := db.options.Load().SweepInterval
	if interval <= 0 {
		return filesInterval // it may be turned on
	}
	started := db.clock.Tick()
	// Wake at least once a second, so that a shorter interval takes effect.
	if wait := interval - time.Duration(started-db.sweptAt.Load()); wait > 0 && !db.machine.Manual {
		return min(wait, time.Second)
	}
	more := db.store.Sweep()
	db.log.write(math.MaxInt64)
	if more {
		return min(3*time.Duration(db.clock.Tick()-started), interval) // a quarter of one core
	}
	db.sweptAt.Store(started)
	return min(interval, time.Second)
}

func (db *DB) tendFiles() time.Duration {
	db.tending.Lock()
	defer db.tending.Unlock()
	now := db.clock.Tick()
	if leap := db.leaps.observe(db.machine.Clock()); leap != 0 {
		db.folder.logger.Warn("the wall clock leapt; after a leap forward, history is not trimmed by age for one retention period", "by", leap)
	}
	kept := now
	if db.log.relay != nil {
		kept = db.log.relay.keepTime(now)
	}
	if db.snapshotDue(kept) && db.saver.turn.TryLock() {
		if finish, err := db.startSnapshot(false); err == nil {
			db.background(finish)
		}
	}
	_, err := db.settleMoves()
	err = errors.Join(err, db.trim(kept), db.indexSealed())
	db.report(&db.filesTrouble, "cannot index or trim the history", err)
	db.pace.observe(now, db.log.bytes.Load())
	db.retireCensuses(now - censusLife)
	db.log.measureRoom()
	db.report(&db.roomTrouble, "refusing writes", db.log.Admit(0))
	if now-db.restedAt > restInterval {
		db.restedAt = now
		db.catalog.rest()
	}
	return filesInterval
}

// report logs a lasting trouble when it starts and when it ends.
func (db *DB) report(troubled *bool, what string, err error) {
	switch {
	case err != nil && !*troubled:
		db.folder.logger.Error(what, "error", err)
	case err == nil && *troubled:
		db.folder.logger.Info("resolved: " + what)
	}
	*troubled = err != nil
}

// indexSealed gives an index file to the files that lack one, newest first.
func (db *DB) indexSealed() error {
	if !db.options.Load().KeepsHistory() {
		return nil
	}
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	files := from(v.files(), v.horizon())
	for in := range v.heirs(slot.Every()) {
		files = append(in.files(), files...)
	}
	for i := len(files) - 1; i >= 0 && !db.stopping(); i-- {
		if f := files[i]; f != last(v.segments) && f.indexSize.Load() == 0 && !f.unindexable {
			if err := f.buildIndex(false); err != nil {
				f.unindexable = isDamage(err)
				return err
			}
		}
	}
	return nil
}

func (db *DB) stopping() bool {
	select {
	case <-db.stop:
		return true
	default:
		return false
	}
}

// leaps watches the wall clock against the steady one. A clock wrongly set a
// year ahead must not trim a week of history in an instant.
type leaps struct {
	wall, steady int64 // the last reading
	leapt        bool
	leaptAt      int64 // by the steady clock
}

// observe returns how far the wall clock has leapt since the last call, if it has.
func (l *leaps) observe(wall, steady int64) time.Duration {
	leap := wall - l.wall - (steady - l.steady)
	first := l.wall == 0
	l.wall, l.steady = wall, steady
	if first || max(leap, -leap) <= maxLeap {
		return 0
	}
	if leap > 0 {
		l.leapt, l.leaptAt = true, steady
	}
	return time.Duration(leap)
}

// suspended reports whether history from before a leap may still be too young to trim.
func (l *leaps) suspended(retention time.Duration) bool {
	return l.leapt && l.steady-l.leaptAt < int64(retention)
}
