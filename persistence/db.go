package persistence

import (
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/machine"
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

// A DB is a store, its folder and its history. It is safe for concurrent use.
type DB struct {
	machine machine.Machine
	clock   *clock.Clock
	store   *keyspace.Store
	options atomic.Pointer[storage.Options]

	configuring sync.Mutex  // orders Configure and the end of Recover
	loaded      atomic.Bool // Recover has succeeded

	dir       *datadir.Dir
	state     *datadir.StateFile
	catalog   datadir.Catalog
	forgotten forget.Set
	backlog   *forget.Backlog
	removals  forget.Removals

	log        *wal.Log
	replica    *replication.Log // nil unless commits come by way of Raft
	saver      *snapshots.Saver
	loader     *recovery.Loader
	retention  *retention.Manager
	reader     *query.Reader
	compressor *compressor.Compressor
	eraser     *forget.Eraser
	tracker    *migration.Tracker
	migrator   *migration.Migrator

	background
	backup

	closeOnce sync.Once
	closeErr  error
}

// Configure changes the options of an open DB, except for NoLog, NoHistory, Exclude and Logger.
// It must not be called inside a transaction.
func (db *DB) Configure(opts storage.Options) {
	db.configuring.Lock()
	defer db.configuring.Unlock()
	old := db.options.Load()
	opts.NoLog, opts.NoHistory, opts.Exclude = old.NoLog, old.NoHistory, old.Exclude
	db.options.Store(&opts)
	if db.loaded.Load() {
		db.applyOptions()
	}
}

// applyOptions passes the options to the parts that keep their own copy.
func (db *DB) applyOptions() {
	opts := db.options.Load()
	// A replica's commits are synced in Raft's log before they reach this one.
	db.log.SetSyncAlways(opts.Sync == storage.SyncAlways && db.replica == nil)
	db.store.SetLimits(opts.Limits)
	db.applyFormat()
}

// Store returns the live keyspace, for callers that run their own transactions
// and then call Wait. Update and View do both.
func (db *DB) Store() *keyspace.Store { return db.store }

// Wait returns when the commit watermark has reached the commit at time t: that commit, and every
// one before it, has been handed to the operating system, or synced under SyncAlways. One write
// serves all who are waiting. A *storage.WriteError says that the commit was discarded instead,
// and then nothing that reflects the commit may be shown.
func (db *DB) Wait(t int64) error {
	if db.replica != nil {
		return db.replica.Wait(t)
	}
	return db.log.Wait(t)
}

// Update runs fn on database 0, with every other transaction excluded, and then waits for its
// commit as Wait does. See [keyspace.Tx.Run].
func (db *DB) Update(fn func(*keyspace.Tx) error) error { return db.run(kv.Write, fn) }

// View is Update for a function that only reads.
func (db *DB) View(fn func(*keyspace.Tx) error) error { return db.run(kv.Read, fn) }

func (db *DB) run(access kv.Access, fn func(*keyspace.Tx) error) error {
	db.clock.Tick()
	tx := db.store.NewTx()
	err := tx.Run(&kv.Request{Command: "update", Client: "embedded", Access: access, All: true}, fn)
	if discarded := db.Wait(tx.Seen()); discarded != nil {
		return discarded
	}
	return err
}

// Save writes a snapshot, which Load can return to until the next Save. It must not be called
// inside a transaction.
func (db *DB) Save() error { return snapshots.Finish(db.saver.BeginExplicit()) }

// SaveInBackground is Save, but returns once the snapshot's time is fixed. Stats tells how it went.
func (db *DB) SaveInBackground() error { return db.saver.InBackground(db.saver.BeginExplicit()) }

// Snapshot writes an automatic snapshot now, if anything has changed since the last snapshot.
// Load does not return to it. It must not be called inside a transaction.
func (db *DB) Snapshot() error { return snapshots.Finish(db.saver.BeginAutomatic()) }

// SnapshotInBackground is Snapshot, but returns once the snapshot's time is fixed, or with
// storage.ErrSaving if one is being written. Stats tells how it went.
func (db *DB) SnapshotInBackground() error {
	if db.saver.Stats().Running {
		return storage.ErrSaving
	}
	return db.saver.InBackground(db.saver.BeginAutomatic())
}

// Load replaces the data with that of the last Save, as one commit of tx, which must be a write
// with Request.All. Keys get new versions; expired ones stay gone.
func (db *DB) Load(tx *keyspace.Tx) error { return db.saver.Load(tx) }
