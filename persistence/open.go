package persistence

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/compressor"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/migration"
	"github.com/yoredb/yore/persistence/internal/query"
	"github.com/yoredb/yore/persistence/internal/recovery"
	"github.com/yoredb/yore/persistence/internal/replication"
	"github.com/yoredb/yore/persistence/internal/retention"
	"github.com/yoredb/yore/persistence/internal/snapshots"
	"github.com/yoredb/yore/persistence/internal/wal"
	"github.com/yoredb/yore/store/keyspace"
)

// Open opens the store in the folder dir, or makes a new one there. The folder stays locked until Close.
func Open(m machine.Machine, dir string, opts storage.Options) (*DB, error) {
	db, err := Lock(m, dir, opts)
	if err != nil {
		return nil, err
	}
	if err := db.Recover(context.Background()); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Lock is the first half of Open, which reads no data. Until Recover has succeeded, no transaction
// may start and no history may be read; Stats and Configure work.
func Lock(m machine.Machine, dir string, opts storage.Options) (*DB, error) {
	folder, err := datadir.Open(m.FS, dir, true, opts.Logger)
	if err != nil {
		return nil, err
	}
	db := newDB(m, folder, opts)
	db.retention.ObserveClock(m.Clock())
	if opts.Replica != nil {
		*opts.Replica = replica.Link{Log: db.replica, Migrator: db.migrator}
		if db.shardBackup != nil {
			opts.Replica.Backup = db.shardBackup
		}
	}
	return db, nil
}

// Recover is the second half of Open, which loads the data. If ctx ends first, it returns ctx's error
// and leaves the files as they are. Whatever it returns, the DB must be closed afterwards.
func (db *DB) Recover(ctx context.Context) error {
	_, started := db.machine.Clock()
	if err := db.loader.Recover(ctx, db.store.Recover); err != nil {
		return err
	}
	if err := db.backlog.Open(db.options.Load().Backup.Store != nil); err != nil {
		return err
	}
	db.configuring.Lock()
	defer db.configuring.Unlock()
	db.applyOptions()
	db.loaded.Store(true)
	db.startBackup()
	_, ended := db.machine.Clock()
	db.dir.Logger.Info("loaded the data", "dir", db.dir.Path, "keys", db.store.Stats().Keys, "took", time.Duration(ended-started))
	if !db.machine.Manual {
		db.startJobs()
	}
	return nil
}

// A localJournal is the store's journal when there is no replication.
type localJournal struct {
	*wal.Log
	*recovery.Loader
}

// A replicatedJournal is the store's journal on a Raft member.
type replicatedJournal struct {
	*replication.Log
	*recovery.Loader
}

// newDB builds the parts and connects them. It reads no file.
func newDB(m machine.Machine, dir *datadir.Dir, opts storage.Options) *DB {
	db := &DB{
		machine:    m,
		clock:      clock.New(m.Clock),
		dir:        dir,
		state:      datadir.NewStateFile(dir),
		background: background{stop: make(chan struct{})},
	}
	db.throttle = sched.NewThrottle(db.stop)
	dir.Filter = forget.HistoryFilter{Exclude: opts.Exclude, Forgotten: &db.forgotten}
	db.backlog = forget.NewBacklog(dir, &db.forgotten)
	db.options.Store(&opts)
	options := db.options.Load
	replicated := opts.Replica != nil
	segmentSize := cmp.Or(opts.SegmentSize, wal.DefaultSegmentSize)

	// The store and the parts of its journal need each other, so the journal is filled in last.
	var local localJournal
	var member replicatedJournal
	storeOptions := kv.StoreOptions{Clock: db.clock, Format: db.state.Format, Clustered: replicated, LargeSize: opts.LargeSize}
	if replicated {
		db.store = keyspace.New(storeOptions, &member)
	} else {
		db.store = keyspace.New(storeOptions, &local)
	}
	db.log = wal.New(wal.Config{
		Dir:         dir,
		Catalog:     &db.catalog,
		State:       db.state,
		Forgotten:   &db.forgotten,
		OnDiscard:   db.store.Invalidate,
		Disabled:    opts.NoLog,
		SegmentSize: segmentSize,
	})
	db.tracker = migration.NewTracker(migration.TrackerConfig{
		Store:      db.store,
		Dir:        dir,
		Catalog:    &db.catalog,
		Watermark:  db.log.Watermark,
		Replicated: replicated,
	})

	var commits query.Commits = db.log
	var agreeOnTime func(t int64, explicit bool) (int64, error)
	if replicated {
		db.replica = replication.New(replication.Config{
			Clock:     db.clock,
			Store:     db.store,
			WAL:       db.log,
			Dir:       dir,
			Catalog:   &db.catalog,
			State:     db.state,
			Forgotten: &db.forgotten,
			Host:      replicaHost{db.tracker, db},
		})
		commits = db.replica
		agreeOnTime = db.replica.SnapshotTime
	}

	db.reader = query.New(query.Config{
		Clock:     db.clock,
		Commits:   commits,
		Catalog:   &db.catalog,
		Forgotten: &db.forgotten,
		Pin:       db.tracker.Pin,
		Seal:      db.store.Seal,
		Options:   options,
		Closing:   db.closing,
	})
	db.migrator = migration.New(migration.Config{
		Clock:       db.clock,
		Store:       db.store,
		Commits:     commits,
		Dir:         dir,
		Catalog:     &db.catalog,
		Tracker:     db.tracker,
		Forgotten:   &db.forgotten,
		Removals:    &db.removals,
		Renames:     db.reader,
		SegmentSize: segmentSize,
		Options:     options,
		Closing:     db.closing,
	})
	db.saver = snapshots.New(snapshots.Config{
		Clock:       db.clock,
		Store:       db.store,
		Log:         db.log,
		Dir:         dir,
		Catalog:     &db.catalog,
		State:       db.state,
		Forgotten:   &db.forgotten,
		Removals:    &db.removals,
		Drain:       commits.Drain,
		Owned:       db.migrator.OwnedAt,
		AgreeOnTime: agreeOnTime,
		Inline:      m.Manual,
		Options:     options,
	})
	db.compressor = compressor.New(compressor.Config{Dir: dir, Catalog: &db.catalog, Options: options})
	db.eraser = forget.NewEraser(forget.Config{
		Dir:                dir,
		Catalog:            &db.catalog,
		Log:                db.log,
		Keys:               &db.forgotten,
		Backlog:            db.backlog,
		Removals:           &db.removals,
		AwaitMoves:         db.tracker.AwaitMoves,
		KeepRemoved:        db.keepsMovedSlots,
		SnapshotsIdle:      db.saver.Idle,
		StartSnapshot:      db.startSnapshot,
		WithoutCompression: db.compressor.Exclude,
		Options:            options,
		Closing:            db.closing,
	})
	db.retention = retention.New(retention.Config{
		Dir:              dir,
		Catalog:          &db.catalog,
		TrimLimit:        func() int64 { return min(db.forgotten.Oldest(), db.migrator.TrimLimit()) },
		Unshipped:        db.unshipped,
		Saving:           func() bool { return db.saver.Stats().Running },
		SnapshotDuration: func() time.Duration { return db.saver.Stats().Duration },
		Options:          options,
	})
	db.loader = recovery.New(recovery.Config{
		Clock:      db.clock,
		WallClock:  m.Clock,
		Log:        db.log,
		Dir:        dir,
		Catalog:    &db.catalog,
		State:      db.state,
		Forgotten:  &db.forgotten,
		Moves:      db.migrator,
		Drain:      commits.Drain,
		BootID:     m.BootID,
		Replicated: replicated,
		Options:    options,
	})
	local = localJournal{db.log, db.loader}
	member = replicatedJournal{db.replica, db.loader}
	db.connectBackup()
	return db
}
