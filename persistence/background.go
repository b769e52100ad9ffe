package persistence

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/storage"
)

const (
	syncInterval    = time.Second
	reserveInterval = 500 * time.Millisecond
	filesInterval   = 200 * time.Millisecond
	eraseInterval   = 500 * time.Millisecond

	// compressRound is how long compression may go on before the eraser and other jobs get a turn.
	compressRound = 100 * time.Millisecond
	// compressRetry is the wait after compression fails, as it does on a full disk.
	compressRetry = 10 * time.Second

	// idleFileLife is the least time that a file stays open after its last use.
	idleFileLife = int64(30 * time.Second)
	// renewFor is how long after the last commit times and versions are still reserved ahead.
	// After that an idle server leaves its disk alone, and its next write waits for a sync.
	renewFor = int64(10 * time.Minute)
)

// background is the state of a DB's background jobs.
type background struct {
	stop    chan struct{} // closed by Close
	workers sync.WaitGroup
	jobs    sync.RWMutex // shared by each running job; ReplaceFiles takes it to exclude them all
	sweptAt atomic.Int64

	filesJob     sync.Mutex // held by maintainFiles, and by Close while it trims
	idleClosedAt int64      // guarded by filesJob

	throttle *sched.Throttle // paces compression; used only under the compressor's lock

	// Whether the last attempt failed, so that a lasting failure is logged once.
	filesFailing, writesFailing, eraseFailing, compressFailing atomic.Bool
}

func (b *background) closing() bool {
	select {
	case <-b.stop:
		return true
	default:
		return false
	}
}

// allJobs returns the background jobs. Each does one round, and returns how long to wait before the next.
func (db *DB) allJobs() []func() time.Duration {
	return []func() time.Duration{db.renewReservation, db.sweepExpired, db.syncLog, db.maintainFiles, db.eraseForgotten, db.compressHistory}
}

// startJobs gives each job a goroutine, so that a slow disk under one does not hold up the others.
func (db *DB) startJobs() {
	for _, job := range db.allJobs() {
		db.workers.Go(func() {
			repeat(db.stop, func() time.Duration {
				db.jobs.RLock()
				defer db.jobs.RUnlock()
				return job()
			})
		})
	}
}

// repeat calls job until stop is closed, and between two calls waits as long as job says.
func repeat(stop <-chan struct{}, job func() time.Duration) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-stop:
			return
		case <-timer.C:
			timer.Reset(job())
		}
	}
}

// Maintain does one round of the background work now: expiry, syncing, automatic snapshots,
// indexing, trimming, erasing, compressing and shipping. A DB does all of that by itself, unless its
// machine is Manual.
func (db *DB) Maintain() {
	for _, job := range db.allJobs() {
		job()
	}
	db.maintainBackup()
}

func (db *DB) renewReservation() time.Duration {
	now := db.clock.Tick()
	appended, _, maxVersion := db.log.Progress()
	if now-appended < renewFor && !db.log.Refusing() {
		_ = db.state.Renew(now, maxVersion) // the write that needs it will try again
	}
	return reserveInterval
}

func (db *DB) sweepExpired() time.Duration {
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
	db.log.Write(math.MaxInt64)
	if more {
		return min(3*time.Duration(db.clock.Tick()-started), interval) // a quarter of one core
	}
	db.sweptAt.Store(started)
	return min(interval, time.Second)
}

func (db *DB) syncLog() time.Duration {
	started := db.clock.Tick()
	db.log.Retry(started)
	if db.options.Load().Sync == storage.SyncNever && !db.log.HasUnsyncedSegments() {
		db.log.Write(math.MaxInt64)
	} else {
		_ = db.log.SyncAll() // it has logged the failure, and refuses writes
	}
	return syncInterval - time.Duration(db.clock.Tick()-started)
}

func (db *DB) maintainFiles() time.Duration {
	db.filesJob.Lock()
	defer db.filesJob.Unlock()
	now := db.clock.Tick()
	if jump := db.retention.ObserveClock(db.machine.Clock()); jump != 0 {
		db.dir.Logger.Warn("the wall clock jumped; after a jump forward, history is not trimmed by age for one retention period", "by", jump)
	}
	retentionTime := now
	if db.replica != nil {
		retentionTime = db.replica.RetentionTime(now)
	}
	if db.snapshotDue(retentionTime) {
		db.saver.StartIfIdle()
	}
	_, err := db.tracker.Refresh()
	err = errors.Join(err, db.retention.Trim(retentionTime))
	if db.options.Load().KeepsHistory() {
		err = errors.Join(err, db.catalog.BuildMissingIndexes(db.closing))
	}
	db.logFailure(&db.filesFailing, "cannot index or trim the history", err)
	db.retention.ObserveGrowth(now, db.log.BytesWritten())
	db.reader.ExpireCaches(now)
	db.log.MeasureRoom()
	db.logFailure(&db.writesFailing, "refusing writes", db.log.Admit(0))
	if now-db.idleClosedAt > idleFileLife {
		db.idleClosedAt = now
		db.catalog.CloseIdleFiles()
	}
	return filesInterval
}

func (db *DB) snapshotDue(now int64) bool {
	// With no snapshot inside it, a full copy leaves the history in one step, as a single write does.
	if db.store.Copying() {
		return false
	}
	_, lastChange, _ := db.log.Progress()
	return !db.saver.BackingOff(now) && db.retention.SnapshotDue(now, lastChange)
}

// startSnapshot starts an automatic snapshot, unless one is running or has just failed.
func (db *DB) startSnapshot() {
	if !db.saver.BackingOff(db.clock.Tick()) {
		db.saver.StartIfIdle()
	}
}

func (db *DB) eraseForgotten() time.Duration {
	started := db.clock.Tick()
	if hadWork, err := db.eraser.Run(); hadWork {
		db.logFailure(&db.eraseFailing, "cannot erase forgotten keys", err)
	}
	if db.eraseFailing.Load() {
		return 10 * eraseInterval
	}
	return max(eraseInterval, time.Duration(db.clock.Tick()-started)) // so it runs at most half of the time
}

func (db *DB) compressHistory() time.Duration {
	_, started := db.machine.Clock()
	more, err := db.compressor.Run(func() bool {
		if db.machine.Manual {
			return true
		}
		_, now := db.machine.Clock()
		return db.throttle.Pause() && time.Duration(now-started) < compressRound
	})
	db.logFailure(&db.compressFailing, "cannot compress the history", err)
	switch {
	case err != nil:
		return compressRetry
	case more:
		return 0
	}
	return filesInterval
}

// logFailure logs a lasting failure when it starts and when it ends.
func (db *DB) logFailure(failing *atomic.Bool, what string, err error) {
	switch was := failing.Swap(err != nil); {
	case err != nil && !was:
		db.dir.Logger.Error(what, "error", err)
	case err == nil && was:
		db.dir.Logger.Info("resolved: " + what)
	}
}
