package persistence

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

var errSuperseded = errors.New("a later snapshot takes its place")

// A saver lets one snapshot run at a time. One that was asked for stops an
// automatic one and takes its place.
type saver struct {
	turn       sync.Mutex  // held from a snapshot's start to its end
	explicit   atomic.Bool // one that was asked for is running or about to
	superseded atomic.Bool // an automatic one should stop

	mu       sync.Mutex // guards the figures below
	running  bool
	taken    int64
	changes  int64 // store.Stats.Changes at the last snapshot
	hits     int64 // store.Stats.Hits before it
	duration time.Duration
	err      error
	failures int   // in a row
	failedAt int64 // the time of the last
}

// Save writes a snapshot, which Load can return to until the next Save. It must
// not be called inside a transaction.
func (db *DB) Save() error {
	finish, err := db.startSave()
	if err != nil {
		return err
	}
	return finish()
}

// SaveInBackground is Save, but returns once the snapshot's time is fixed. Stats
// tells how it went.
func (db *DB) SaveInBackground() error {
	finish, err := db.startSave()
	if err == nil {
		db.background(finish)
	}
	return err
}

// Snapshot writes a snapshot now if anything has changed since the last, as the
// background would in time. Load does not return to it. It must not be called
// inside a transaction.
func (db *DB) Snapshot() error {
	db.saver.takeTurn()
	return db.snapshotIf(db.unsaved())
}

// SnapshotInBackground is Snapshot, but returns once the snapshot's time is fixed,
// or with ErrSaving if one is being written. Stats tells how it went.
func (db *DB) SnapshotInBackground() error {
	if db.Stats().Saving {
		return storage.ErrSaving
	}
	if db.saver.takeTurn(); !db.unsaved() {
		db.saver.turn.Unlock()
		return nil
	}
	finish, err := db.startSnapshot(false)
	if err == nil {
		db.background(finish)
	}
	return err
}

// snapshotIf writes an automatic snapshot if needed, and gives up the saver's turn.
func (db *DB) snapshotIf(needed bool) error {
	if !needed {
		db.saver.turn.Unlock()
		return nil
	}
	finish, err := db.startSnapshot(false)
	if err != nil {
		return err
	}
	return finish()
}

func (db *DB) startSave() (finish func() error, err error) {
	if !db.saver.explicit.CompareAndSwap(false, true) {
		return nil, storage.ErrSaving
	}
	db.saver.takeTurn()
	return db.startSnapshot(true)
}

func (s *saver) takeTurn() {
	s.superseded.Store(true)
	s.turn.Lock()
	s.superseded.Store(false)
}

// background finishes a snapshot on a goroutine that Close waits for, by taking
// the saver's turn.
func (db *DB) background(finish func() error) {
	if db.machine.Manual {
		_ = finish() // it logs its failure and keeps it for Stats
		return
	}
	go func() { _ = finish() }()
}

// startSnapshot fixes a snapshot's time. The caller has the saver's turn, which
// is given up on an error, or else by finish.
func (db *DB) startSnapshot(explicit bool) (finish func() error, err error) {
	started, hits := db.clock.Tick(), db.store.Stats().Hits
	capture, err := db.store.OpenSnapshot(func(t int64) (_ int64, err error) {
		if db.log.relay != nil {
			if t, err = db.log.relay.snapshotTime(t, explicit); err != nil {
				return 0, err
			}
		}
		return t, db.log.cut(t)
	})
	if errors.Is(err, errSuperseded) {
		return func() error { return db.endSnapshot(explicit, nil) }, nil
	}
	if err != nil {
		return nil, db.endSnapshot(explicit, fmt.Errorf("cannot start a snapshot: %w", err))
	}
	s := &db.saver
	s.mu.Lock()
	s.running = true
	s.mu.Unlock()
	return func() error {
		f, err := db.writeCapture(capture, explicit)
		took := time.Duration(db.clock.Tick() - started)
		db.announceSnapshot(f, took, err)
		if err != nil {
			return db.endSnapshot(explicit, fmt.Errorf("cannot write a snapshot: %w", err))
		}
		db.catalog.edit(func(v *view) {
			if v.snapshots = append(v.snapshots, f); explicit {
				v.saved = f
			}
		})
		s.mu.Lock()
		s.taken, s.changes, s.hits, s.duration = s.taken+1, capture.Changes, hits, took
		s.mu.Unlock()
		db.folder.logger.Info("wrote a snapshot", "file", f.name, "bytes", f.size.Load(), "took", took)
		return db.endSnapshot(explicit, nil)
	}, nil
}

func (db *DB) announceSnapshot(f *file, took time.Duration, err error) {
	switch tell := db.options.Load().OnSnapshot; {
	case tell == nil || errors.Is(err, errSuperseded):
	case err != nil:
		tell(took, 0, err)
	default:
		tell(took, f.size.Load(), nil)
	}
}

func (db *DB) endSnapshot(explicit bool, err error) error {
	s := &db.saver
	s.mu.Lock()
	switch s.running = false; {
	case errors.Is(err, errSuperseded):
	case err != nil:
		s.err, s.failures, s.failedAt = err, s.failures+1, db.clock.Now()
		db.folder.logger.Error("snapshot failed", "error", err)
	default:
		s.err, s.failures = nil, 0
	}
	s.mu.Unlock()
	if explicit {
		s.explicit.Store(false)
	}
	s.turn.Unlock()
	return err
}

func (db *DB) writeCapture(c *keyspace.SnapshotReader, explicit bool) (*file, error) {
	defer c.Close()
	h := snapshot.Header{Time: c.Time, Explicit: explicit, Logged: !db.log.off, Floor: c.Versions.MaxRemoved, Spent: c.Versions.MaxLost}
	if oldest := db.forgetting.oldest(); oldest <= c.Time {
		h.Unerased = oldest
	}
	return db.folder.writeSnapshot(h, db.options.Load().KeepsHistory(), func(w *snapshotWriter) error {
		for place, ranges := range c.Places.Moved() {
			if err := w.lines.Ranges(snapshot.Ranges{Set: ranges, Place: place, Erased: db.moves.erased.Load()}); err != nil {
				return err
			}
		}
		for _, g := range c.Versions.Removed {
			if err := w.grave(g); err != nil {
				return err
			}
		}
		for name, code := range c.Libraries {
			if err := w.lines.Library(name, code); err != nil {
				return err
			}
		}
		var turn sched.TimeSlice
		n := 0
		err := c.Each(func(e *kv.Entry) error {
			if n++; n%offerEvery == 0 || len(e.Value) > 4<<10 {
				turn.Yield()
			}
			if !explicit && db.saver.superseded.Load() {
				return errSuperseded
			}
			return w.entry(e)
		})
		c.Close()
		if err != nil {
			return err
		}
		// Were the snapshot to outlive the log before it, history would have a hole.
		return db.log.syncAll()
	})
}

// A snapshotWriter writes a snapshot and gathers its index.
type snapshotWriter struct {
	lines *snapshot.Writer
	index *indexBuilder // nil for none
}

func (w *snapshotWriter) grave(g commit.RemovedVersion) error {
	if w.index != nil {
		w.index.addGrave(g.ID, w.lines.Offset())
	}
	return w.lines.Grave(g)
}

func (w *snapshotWriter) entry(e *kv.Entry) error {
	if w.index != nil {
		w.index.addKey(e.DB, e.Key, w.lines.Offset())
	}
	return w.lines.Entry(e)
}

// writeSnapshot durably writes the snapshot that fill gives it.
func (fo *folder) writeSnapshot(h snapshot.Header, indexed bool, fill func(*snapshotWriter) error) (*file, error) {
	f := fo.named(snapshotName(h.Time))
	f.snapshot = h
	var w snapshotWriter
	if indexed {
		w.index = f.newIndexBuilder()
		defer w.index.close()
	}
	err := fo.replace(f.name, func(out vfs.File) error {
		w.lines = snapshot.NewWriter(&sparingWriter{folder: fo, out: io.NewOffsetWriter(out, 0)}, h)
		if err := fill(&w); err != nil {
			return err
		}
		if err := w.lines.Finish(); err != nil {
			return err
		}
		return out.Sync()
	})
	if err != nil {
		return f, err
	}
	if err := fo.dir.Sync(""); err != nil {
		return f, errors.Join(err, fo.dir.Remove(f.name))
	}
	f.size.Store(w.lines.Offset())
	if indexed {
		_ = f.writeIndex(w.index.Finish) // or else it is built when it is needed
	}
	return f, nil
}

// A sparingWriter fails before it takes the room that the log needs. A small
// file may use the reserve: it is the way to free the log behind it.
type sparingWriter struct {
	folder  *folder
	out     io.Writer
	written int64
}

func (w *sparingWriter) Write(p []byte) (int, error) {
	if w.written += int64(len(p)); w.written > diskReserve/2 {
		if free, _ := w.folder.space(); free < int64(len(p))+2*diskReserve {
			return 0, errDiskFull
		}
	}
	return w.out.Write(p)
}
