package persistence

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/erase"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/remote"
	"github.com/yoredb/yore/persistence/internal/backup/ship"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/retention"
)

// finishBackupWithin is how long Close waits for the store to take the last writes.
const finishBackupWithin = 5 * time.Second

// backup is the state of a DB's continuous backup. Its fields are unset if there is none.
type backup struct {
	bucket  *manifest.Bucket
	shipper *ship.Shipper
	past    *remote.Past

	backupEraser       *erase.Eraser
	backupEraseFailing atomic.Bool
	backupPruning
	shardBackup *shardBackup // nil on a single server

	// The backup's jobs wait for the store, so they run apart from the others, and take no part in DB.jobs.
	backupCtx     context.Context
	cancelBackup  context.CancelFunc
	backupWorkers sync.WaitGroup
}

// connectBackup builds the parts of the backup, if there is one. It makes no request.
func (db *DB) connectBackup() {
	store := db.options.Load().Backup.Store
	if store == nil {
		return
	}
	db.backupCtx, db.cancelBackup = context.WithCancel(context.Background())
	db.bucket = manifest.NewBucket(store)
	db.shipper = ship.New(ship.Config{
		Bucket:         db.bucket,
		Clock:          db.clock,
		Dir:            db.dir,
		Catalog:        &db.catalog,
		State:          db.state,
		Log:            db.log,
		Pin:            db.pinForBackup,
		BeforeShipping: db.recordForgotten,
		BlankedUntil:   db.removals.BegunUpTo,
		Replicated:     db.replica != nil,
		Manual:         db.machine.Manual,
		Options:        db.options.Load,
	})
	db.connectPast()
	db.backupEraser = db.newBackupEraser()
	db.connectPruner()
	if db.replica != nil {
		db.shardBackup = &shardBackup{db: db}
	}
}

// pinForBackup holds the files up to the watermark, once the catalog has every import before it.
func (db *DB) pinForBackup() (datadir.ReadHandle, error) {
	watermark := db.log.Watermark()
	switch current, err := db.tracker.Refresh(); {
	case err != nil:
		return datadir.ReadHandle{}, err
	case !current && db.replica != nil:
		return datadir.ReadHandle{}, replica.ErrLoading
	}
	return db.catalog.Pin(watermark)
}

// backupJobs returns the jobs that run beside the shipper. Each does one round, and returns how long
// to wait before the next.
func (db *DB) backupJobs() []func(context.Context) time.Duration {
	jobs := []func(context.Context) time.Duration{db.eraseInBackup, db.refreshPast, db.pruneBackup}
	if b := db.shardBackup; b != nil {
		jobs = append(jobs, b.retireShards, b.replaceBlankedSnapshot)
	}
	return jobs
}

// startBackup is called once the data is loaded.
func (db *DB) startBackup() {
	if db.shipper == nil {
		return
	}
	db.shipper.Start()
	if db.machine.Manual {
		return
	}
	ctx := db.backupCtx
	db.backupWorkers.Go(func() { db.shipper.Run(ctx) })
	for _, job := range db.backupJobs() {
		db.backupWorkers.Go(func() { repeat(ctx.Done(), func() time.Duration { return job(ctx) }) })
	}
}

// maintainBackup stands in for the backup's goroutines on a Manual machine.
func (db *DB) maintainBackup() {
	if db.shipper == nil || !db.machine.Manual {
		return
	}
	_ = db.shipper.Round(db.backupCtx) // Stats has the error
	for _, job := range db.backupJobs() {
		job(db.backupCtx)
	}
}

// stopBackup cancels the backup's requests and waits for its jobs. With finish it then ships the last
// writes, if the store takes them in time. Only the first call counts.
func (db *DB) stopBackup(finish bool) {
	if db.shipper == nil || db.backupCtx.Err() != nil {
		return
	}
	db.cancelBackup()
	ctx, cancel := context.WithTimeout(context.Background(), finishBackupWithin)
	defer cancel()
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if db.backupWorkers.Wait(); finish && ctx.Err() == nil {
			db.shipper.Finish(ctx)
		}
	}()
	select {
	case <-stopped:
	case <-time.After(finishBackupWithin + time.Second):
		// No context ends a system call on a mount that hangs. Its job ends when the call returns.
		db.dir.Logger.Warn("stopping although a request to the backup still hangs")
	}
}

// isShipping reports whether the shipper is on its way to making the commit at t restorable.
func (db *DB) isShipping(t int64) bool {
	if db.shipper == nil {
		return false
	}
	s := db.shipper.Stats()
	return s.State == storage.BackupStarting || s.State == storage.BackupOK && s.ShippedUpTo < t
}

// unshipped returns what trimming should spare for the backup.
func (db *DB) unshipped() (u retention.Unshipped) {
	if db.shipper != nil {
		u.Log, u.Snapshot = db.shipper.Unshipped()
	}
	return u
}

func (db *DB) backupStats() storage.BackupStats {
	if db.shipper == nil {
		return storage.BackupStats{}
	}
	st := db.shipper.Stats()
	db.addPruneStats(&st)
	st.Forgetting = db.forgotten.Len()
	st.CacheBytes = db.past.CachedBytes()
	return st
}
