package persistence

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Erasing replaces each file that holds a forgotten key with a copy in which the
// key's bytes are blanked. Nothing in a file moves, so cursors, links between
// segments and readers of the old copy are all undisturbed.
//
// Files are taken newest first, so after a crash what is left of the key is the start
// of its history, which still replays. The Forget effects go last: until then they
// tell the next process that there is work to do. They also wait for the removal of
// files that were trimmed while a reader held them. No pass reaches those, and a crash
// would bring them back.

const (
	erasureInterval = 500 * time.Millisecond
	// smallSegment is the size up to which the active segment is copied while
	// writers wait. A larger one is sealed first. Sealing every time would leave
	// a file for each FORGET.
	smallSegment = 2 << 20
)

// An erasure is a set of keys, each with the time up to which it goes, and the ranges of
// slots that have departed. Snapshots say which departures are done.
type erasure struct {
	keys map[keyName]int64
	// places is nil if no departure is to be erased. Otherwise they are as they stood when
	// the erasure began, since it must reach all of a range's files or none.
	places             *commit.RangeStates
	departed, lastMove int64 // the latest in places
}

// newErasure returns what is to be erased now.
func (db *DB) newErasure(keys map[keyName]int64) erasure {
	e, v := erasure{keys: keys}, db.catalog.peek()
	for r := range db.unerased(v).Each() {
		e.places, e.departed, e.lastMove = v.places, max(e.departed, v.places[r].RemovedAt), v.lastMove
	}
	return e
}

// left reports whether what a file has of a key at time t went with its range.
func (e *erasure) left(f *file, key []byte, t int64) bool {
	if e.places == nil || f.origin.Move > e.lastMove {
		return false
	}
	place := &e.places[slot.RangeOf(key)]
	if f.origin.Move == 0 {
		return t < place.RemovedAt
	}
	return !place.Imported() || place.Origin != f.origin
}

// eraser is the state of the chore. DB.erasing guards it.
type eraser struct {
	erasure erasure // the one under way
	passes  int     // how many of the two over the files are done
	edits   int64   // the catalog's, after the last of them
	trouble bool
}

func (db *DB) tendErasure() time.Duration {
	db.erasing.Lock()
	defer db.erasing.Unlock()
	started, e := db.clock.Tick(), &db.eraser
	if db.forgetting.pending.Load() > 0 || !db.unerased(db.catalog.peek()).Empty() {
		db.report(&e.trouble, "cannot erase forgotten keys", db.erase(e))
	}
	if e.trouble {
		return 10 * erasureInterval
	}
	return max(erasureInterval, time.Duration(db.clock.Tick()-started)) // half of the time at most
}

// erase takes an erasure as far as it can go without waiting.
func (db *DB) erase(e *eraser) error {
	if e.passes == 0 {
		keys := db.forgetting.all()
		// The catalog must have every inheritance that arrived before those Forgets.
		if current, err := db.awaitMoves(); !current {
			return err
		}
		e.erasure = db.newErasure(keys)
		// A snapshot that is being written may hold the keys; later ones cannot.
		if !db.saver.turn.TryLock() {
			return nil
		}
		db.saver.turn.Unlock()
		if err := db.log.syncAll(); err != nil {
			return err
		}
	} else if gone, err := db.catalog.removeUpTo(e.edits); !gone {
		return err
	}
	for e.passes < 2 {
		if err := db.eraseAll(&e.erasure, e.passes == 1); err != nil || db.stopping() {
			return err
		}
		e.passes, e.edits = e.passes+1, db.catalog.editCount()
		if gone, err := db.catalog.removeUpTo(e.edits); !gone {
			return err
		}
	}
	if keys := e.erasure.keys; len(keys) > 0 {
		db.forgetting.done(keys)
		db.folder.logger.Info("erased forgotten keys", "keys", len(keys))
	}
	if e.erasure.places != nil {
		db.moves.erased.Store(e.erasure.departed)
		db.folder.logger.Info("erased the slots that have left")
	}
	e.erasure, e.passes = erasure{}, 0
	return nil
}

// eraseAll erases the keys' Forget effects, or else all their other traces.
func (db *DB) eraseAll(e *erasure, markers bool) error {
	// An attempt that failed may have left a copy whose name is not durable.
	if err := db.folder.dir.Sync(""); err != nil {
		return err
	}
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	var latest int64
	for _, t := range e.keys {
		latest = max(latest, t)
	}
	// A key's inherited files come before its own, whatever their times.
	var files []*file
	for _, in := range v.inherited {
		if !markers && in.arrived < max(latest, e.departed) {
			files = append(files, in.files()...)
		}
	}
	for _, f := range slices.Backward(append(files, between(v.files(), 0, max(latest, e.departed))...)) {
		mayHaveLeft := !markers && f.time < e.departed
		mayBeForgotten := func() bool { return f.time < latest && (!db.options.Load().KeepsHistory() || e.mayBeIn(f)) }
		if db.stopping() || markers && f.isSnapshot || !mayHaveLeft && !mayBeForgotten() {
			continue
		}
		rewrite := func() (*file, error) { return db.rewrite(f, e, markers) }
		if err := db.log.replace(f, rewrite); err != nil {
			return err
		}
	}
	return nil
}

// mayBeIn asks a file's index, so that most files need not be read.
func (e *erasure) mayBeIn(f *file) bool {
	postings, _, err := f.postings()
	if err != nil {
		return true
	}
	var block index.Block
	for name := range e.keys {
		offset, err := postings.First(f.hashOf(uint8(name.db), []byte(name.key)), 0, index.MaxOffset, &block)
		if offset != index.None || err != nil {
			return true
		}
	}
	return false
}

// rewrite durably replaces a file with an erased copy, and returns that, or nil if
// there was nothing to erase. An error with a copy says that it may not be durable.
func (db *DB) rewrite(f *file, e *erasure, markers bool) (*file, error) {
	fo := db.folder
	err := fo.replace(f.name, func(out vfs.File) error {
		erased, err := f.copyErased(&sparingWriter{folder: fo, out: io.NewOffsetWriter(out, 0)}, e, markers)
		switch {
		case err != nil:
			return fo.locate(f.name, err)
		case !erased:
			return errEnough
		}
		// The index goes too, or a reader would visit every blanked version.
		return errors.Join(out.Sync(), ignoreMissing(fo.dir.Remove(f.indexName())))
	})
	if errors.Is(err, errEnough) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	fresh := fo.named(f.name)
	fresh.segment, fresh.snapshot = f.segment, f.snapshot
	fresh.size.Store(f.size.Load())
	return fresh, fo.dir.Sync("")
}

func (f *file) copyErased(out io.Writer, what *erasure, markers bool) (erased bool, err error) {
	data, err := f.reader()
	if err != nil {
		return false, err
	}
	if f.isSnapshot {
		return (&snapshot.Reader{File: data, Size: f.size.Load()}).Erase(out, func(e *kv.Entry) bool {
			return f.time < what.keys[keyName{e.DB, string(e.Key)}] || what.left(f, e.Key, f.time)
		})
	}
	frames := segment.Reader{File: data, Salt: f.segment.Salt, Size: f.size.Load()}
	return frames.Rewrite(out, f.segment, func(frame segment.Frame) (bool, error) {
		return commit.Erase(frame.Payload, func(e *commit.Effect) bool {
			forgotten := frame.Time <= what.keys[keyName{int(e.DB), string(e.Key)}]
			return forgotten && (e.Op == commit.Forget) == markers || !markers && what.left(f, e.Key, frame.Time)
		})
	})
}

// replace puts what rewrite returns in the place of a file, which may be the active segment.
func (l *commitLog) replace(old *file, rewrite func() (*file, error)) error {
	l.writing.Lock()
	if old == l.active && old.size.Load() <= smallSegment {
		defer l.writing.Unlock()
		return l.replaceActive(rewrite)
	}
	var err error
	if old == l.active {
		err = l.rotate(l.written)
	}
	l.writing.Unlock()
	if err != nil {
		return err
	}
	fresh, err := rewrite()
	if fresh != nil {
		l.catalog.swap(old, fresh)
	}
	return err
}

// replaceActive needs l.writing.
func (l *commitLog) replaceActive(rewrite func() (*file, error)) error {
	fresh, err := rewrite()
	if fresh == nil {
		return err
	}
	var out vfs.File
	var x *segmentIndex
	if err == nil && l.index != nil {
		x, err = fresh.scanIndex()
	}
	if err == nil {
		out, err = l.folder.dir.Open(fresh.name, true)
	}
	if err != nil {
		// The open file has lost its name, so nothing more may be written to it.
		fresh.close()
		l.discard(l.passed.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
		return err
	}
	fresh.publish(fresh.size.Load(), x)
	l.catalog.swap(l.active, fresh)
	l.sealed, l.newNames = append(l.sealed, l.out), true // so that the next sync closes it
	l.active, l.out, l.index = fresh, out, x
	return nil
}
