package persistence

import (
	"cmp"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// A DB is a store, its folder and its history. It is safe for concurrent use.
type DB struct {
	machine *machine.Machine
	folder  *folder
	clock   *clock.Clock
	store   *keyspace.Store
	options atomic.Pointer[storage.Options]
	catalog catalog
	log     commitLog
	saver   saver

	rewinds, views, listings, trails turns
	censuses                         []*census
	forgetting                       forgetting
	erasing                          sync.Mutex
	eraser                           eraser
	pace                             pace
	moves                            moves

	// These two are used only while the store is being restored.
	origin *origin // set during the first time
	spent  uint64  // see commit.Versions

	stop      chan struct{}
	workers   sync.WaitGroup
	closeOnce sync.Once
	closeErr  error
	sweptAt   atomic.Int64
	upkeep    sync.RWMutex // each chore shares it; replacing the files excludes them all
	replacing atomic.Bool  // no new reading may start

	tending                   sync.Mutex // guards the rest
	leaps                     leaps
	restedAt                  int64
	filesTrouble, roomTrouble bool
}

// Open opens the store in the folder dir, or makes a new one there. The folder
// stays locked until Close.
func Open(dir string, opts storage.Options) (*DB, error) {
	db := &DB{machine: opts.Machine, stop: make(chan struct{})}
	db.rewinds, db.views = make(turns, maxRewinds), make(turns, maxViews)
	db.listings, db.trails = make(turns, maxListings), make(turns, maxTrails)
	if db.machine == nil {
		db.machine = machine.Real()
	}
	var err error
	if db.folder, err = openFolder(db.machine.FS, dir, true, opts.Logger); err != nil {
		return nil, err
	}
	db.options.Store(&opts)
	db.clock = clock.New(db.machine.Clock)
	db.leaps.observe(db.machine.Clock())
	var through keyspace.Journal = journal{&db.log, db}
	if opts.Replica != nil {
		db.log.relay = newRelay(db)
		through, *opts.Replica = db.log.relay, replica.Link{Log: db.log.relay, Migrator: mover{db}}
	}
	db.store = keyspace.New(db.clock, through)
	db.log.folder, db.log.catalog, db.log.distrust = db.folder, &db.catalog, db.store.Invalidate
	db.log.forgetting = &db.forgetting
	db.log.off, db.log.segmentSize = opts.NoLog, cmp.Or(opts.SegmentSize, maxSegmentSize)

	_, started := db.machine.Clock()
	if err := db.recover(db.store.Recover); err != nil {
		return nil, errors.Join(err, db.release())
	}
	db.Configure(opts)
	_, ended := db.machine.Clock()
	db.folder.logger.Info("loaded the data", "dir", dir, "keys", db.store.Stats().Keys, "took", time.Duration(ended-started))
	if !db.machine.Manual {
		db.startMaintenance()
	}
	return db, nil
}

// Configure changes the options of an open DB, except for NoLog, NoHistory,
// Exclude and Logger. It must not be called inside a transaction.
func (db *DB) Configure(opts storage.Options) {
	old := db.options.Load()
	opts.NoLog, opts.NoHistory, opts.Exclude = old.NoLog, old.NoHistory, old.Exclude
	db.options.Store(&opts)
	db.log.always.Store(opts.Sync == storage.SyncAlways && db.log.relay == nil)
	db.store.SetLimits(opts.Limits)
}

// Store returns the live keyspace, for callers that run their own transactions
// and then call Wait. Update and View do both.
func (db *DB) Store() *keyspace.Store { return db.store }

// Wait is the commit gate. It returns when the commit at time t, and every one
// before it, has been handed to the operating system, or synced under
// SyncAlways. One write serves all who are waiting. A *WriteError says that the
// commit was discarded instead, and whatever reflects it must not be shown.
func (db *DB) Wait(t int64) error { return db.log.wait(t) }

// Update runs fn on database 0, with every other transaction excluded, and
// returns when its changes have passed the gate. See store.Tx.Run.
func (db *DB) Update(fn func(*keyspace.Tx) error) error { return db.run(kv.Write, fn) }

// View is Update for a function that only reads.
func (db *DB) View(fn func(*keyspace.Tx) error) error { return db.run(kv.Read, fn) }

func (db *DB) run(access kv.Access, fn func(*keyspace.Tx) error) error {
	db.clock.Tick()
	tx := db.store.NewTx()
	err := tx.Run(&kv.Request{Command: "update", Client: "embedded", Access: access, All: true}, fn)
	if lost := db.Wait(tx.Seen()); lost != nil {
		return lost
	}
	return err
}

// Now returns a bookmark: a time at or after every commit so far, and before
// every later one.
func (db *DB) Now() int64 {
	t := db.clock.Tick()
	db.seal(t)
	return t
}

// seal fixes the past up to t, which is not in the future.
func (db *DB) seal(t int64) {
	if t > db.log.passed.Load() {
		// Commits that are discarded are no part of the past, which is fixed either way.
		_ = db.log.wait(db.store.Seal(t))
	}
}

// Close refuses further writes, syncs the log, writes a snapshot if the last one
// is out of date, and unlocks the folder.
func (db *DB) Close() error { return db.close(true) }

// CloseWithoutSnapshot is a quicker Close, at the price of a slower Open. Under
// NoLog it loses all changes since the last snapshot.
func (db *DB) CloseWithoutSnapshot() error { return db.close(false) }

func (db *DB) close(snapshot bool) error {
	db.closeOnce.Do(func() {
		close(db.stop)
		db.workers.Wait()
		db.closeErr = errors.Join(db.finish(snapshot), db.release())
	})
	return db.closeErr
}

// finish leaves the folder as an orderly stop should.
func (db *DB) finish(snapshot bool) error {
	db.log.refuse(&storage.WriteError{Err: kv.ErrClosed, Final: true})
	hits := db.store.Stats().Hits // which also waits for every transaction that was let in
	db.saver.takeTurn()
	if err := db.log.syncAll(); err != nil {
		db.saver.turn.Unlock()
		return err
	}
	err := db.snapshotIf(snapshot && (db.unsaved() || hits > db.saver.hits))
	db.tending.Lock()
	defer db.tending.Unlock()
	now := db.clock.Tick()
	db.leaps.observe(db.machine.Clock())
	_, _, maxVersion := db.log.progress()
	kept := now
	if db.log.relay != nil {
		kept = db.log.relay.End()
	}
	return errors.Join(err, db.trim(kept), db.log.state.update(func(s *state) {
		if s.Open, s.TimeCeiling = false, now; db.log.off && db.unsaved() {
			s.Spent = max(s.Spent, maxVersion)
		}
	}))
}

func (db *DB) unsaved() bool {
	_, lastChange, _ := db.log.progress()
	return lastChange > db.catalog.peek().newest().time
}

func (db *DB) release() error {
	db.store.Close()
	db.moves.reset()
	db.retireCensuses(math.MaxInt64)
	if db.log.state != nil {
		db.log.close()
	}
	if db.catalog.current != nil {
		db.catalog.close()
	}
	return db.folder.dir.Close()
}
