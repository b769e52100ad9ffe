package persistence

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/commit"
	"github.com/yoredb/yore/internal/snapshot"
	"github.com/yoredb/yore/internal/vfs"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store"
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

// An erasure is a set of keys, each with the time up to which it goes.
type erasure map[keyName]int64

// eraser is the state of the chore. DB.erasing guards it.
type eraser struct {
	keys    erasure // being erased; nil if none are
	passes  int     // how many of the two over the files are done
	edits   int64   // the catalog's, after the last of them
	trouble bool
}

func (db *DB) tendErasure() time.Duration {
	db.erasing.Lock()
	defer db.erasing.Unlock()
	started, e := db.clock.Tick(), &db.eraser
	if db.forgetting.pending.Load() > 0 {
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
		e.keys = db.forgetting.all()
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
		if err := db.eraseAll(e.keys, e.passes == 1); err != nil || db.stopping() {
			return err
		}
		e.passes, e.edits = e.passes+1, db.catalog.editCount()
		if gone, err := db.catalog.removeUpTo(e.edits); !gone {
			return err
		}
	}
	db.forgetting.done(e.keys)
	db.folder.logger.Info("erased forgotten keys", "keys", len(e.keys))
	e.keys, e.passes = nil, 0
	return nil
}

// eraseAll erases the keys' Forget effects, or else all their other traces.
func (db *DB) eraseAll(keys erasure, markers bool) error {
	// An attempt that failed may have left a copy whose name is not durable.
	if err := db.folder.dir.Sync(""); err != nil {
		return err
	}
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	var latest int64
	for _, t := range keys {
		latest = max(latest, t)
	}
	for _, f := range slices.Backward(between(v.files(), 0, latest)) {
		if db.stopping() || markers && f.isSnapshot || db.options.Load().history() && !keys.mayBeIn(f) {
			continue
		}
		rewrite := func() (*file, error) { return db.rewrite(f, keys, markers) }
		if err := db.log.replace(f, rewrite); err != nil {
			return err
		}
	}
	return nil
}

// mayBeIn asks a file's index, so that most files need not be read.
func (keys erasure) mayBeIn(f *file) bool {
	postings, _, err := f.postings()
	if err != nil {
		return true
	}
	var block index.Block
	for name := range keys {
		offset, err := postings.First(f.hashOf(uint8(name.db), []byte(name.key)), 0, index.MaxOffset, &block)
		if offset != index.None || err != nil {
			return true
		}
	}
	return false
}

// rewrite durably replaces a file with an erased copy, and returns that, or nil if
// there was nothing to erase. An error with a copy says that it may not be durable.
func (db *DB) rewrite(f *file, keys erasure, markers bool) (*file, error) {
	fo := db.folder
	err := fo.replace(f.name, func(out vfs.File) error {
		erased, err := f.copyErased(&sparingWriter{folder: fo, out: io.NewOffsetWriter(out, 0)}, keys, markers)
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

func (f *file) copyErased(out io.Writer, keys erasure, markers bool) (erased bool, err error) {
	data, err := f.reader()
	if err != nil {
		return false, err
	}
	if f.isSnapshot {
		return (&snapshot.Reader{File: data, Size: f.size.Load()}).Erase(out, func(e *store.Entry) bool {
			return f.time < keys[keyName{e.DB, string(e.Key)}]
		})
	}
	frames := segment.Reader{File: data, Salt: f.segment.Salt, Size: f.size.Load()}
	return frames.Rewrite(out, f.segment, func(frame segment.Frame) (bool, error) {
		return commit.Erase(frame.Payload, func(e *commit.Effect) bool {
			return frame.Time <= keys[keyName{int(e.DB), string(e.Key)}] && (e.Op == commit.Forget) == markers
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
		l.discard(l.passed.Load(), &WriteError{Err: err, Unknown: true, final: true})
		return err
	}
	fresh.publish(fresh.size.Load(), x)
	l.catalog.swap(l.active, fresh)
	l.sealed, l.newNames = append(l.sealed, l.out), true // so that the next sync closes it
	l.active, l.out, l.index = fresh, out, x
	return nil
}
