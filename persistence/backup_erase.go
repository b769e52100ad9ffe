package persistence

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/persistence/internal/backup/erase"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
)

// newBackupEraser needs the shipper and the reader of the backup's past.
func (db *DB) newBackupEraser() *erase.Eraser {
	throttle := sched.NewThrottle(db.backupCtx.Done())
	return erase.New(erase.Config{
		Bucket:     db.bucket,
		Dir:        db.dir,
		Keys:       &db.forgotten,
		Backlog:    db.backlog,
		Role:       db.backupRole,
		Now:        db.clock.Now,
		Sync:       func() error { return db.withFiles(func(*datadir.FileSet) error { return db.log.SyncAll() }) },
		Holds:      db.holdsAny,
		Owns:       func(key []byte, t int64) bool { return db.catalog.Peek().Owns(key, t) },
		Settle:     db.shipper.Settle,
		EndSegment: db.endSegment,
		DropCache:  db.past.Drop,
		Pause: func() {
			if !db.machine.Manual {
				throttle.Pause()
			}
		},
	})
}

func (db *DB) backupRole() erase.Role {
	shard, run := db.shipper.Owned()
	return erase.Role{Shard: shard, Run: run}
}

// recordForgotten is what the shipper calls before it makes anything restorable.
func (db *DB) recordForgotten(ctx context.Context) error {
	return db.backupEraser.Record(ctx, db.backupRole())
}

func (db *DB) eraseInBackup(ctx context.Context) time.Duration {
	wait, err := db.backupEraser.Run(ctx)
	if ctx.Err() == nil {
		db.logFailure(&db.backupEraseFailing, "cannot erase forgotten keys from the backup", err)
	}
	return wait
}

// withFiles calls use while no full copy can replace the files.
func (db *DB) withFiles(use func(*datadir.FileSet) error) error {
	held, err := db.catalog.Pin(db.log.Watermark())
	if err != nil {
		return err
	}
	defer held.Release()
	return use(held.Files)
}

// holdsAny reports whether the folder's files have any of the keys. They do if the folder missed the
// FORGET, and until it has erased a slot that has left.
func (db *DB) holdsAny(keys forget.Keys) (held bool, err error) {
	if !db.options.Load().KeepsHistory() {
		return false, nil
	}
	err = db.withFiles(func(set *datadir.FileSet) (err error) {
		for _, f := range set.AllFiles() {
			if held, err = keys.AreIn(f); held || err != nil {
				break
			}
		}
		return err
	})
	return held, err
}

func (db *DB) endSegment() error {
	err := db.withFiles(func(*datadir.FileSet) error { return db.log.EndSegment() })
	db.Now() // its commit shows the backup that the segment before is complete
	return err
}
