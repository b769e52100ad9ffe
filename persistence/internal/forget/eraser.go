package forget

import (
	"math"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Log is what the Eraser needs of the write-ahead log.
type Log interface {
	SyncAll() error
	// ReplaceFile puts what rewrite returns in the place of old, which may be the active segment.
	ReplaceFile(old *datadir.File, rewrite func() (*datadir.File, error)) error
}

// Config is all that an Eraser depends on.
type Config struct {
	Dir      *datadir.Dir
	Catalog  *datadir.Catalog
	Log      Log
	Keys     *Set
	Backlog  *Backlog
	Removals *Removals
	// AwaitMoves reports whether the catalog has every move of slots that is in the log.
	AwaitMoves func() (current bool, err error)
	// KeepRemoved, if set, reports whether the ranges that were removed at a time must wait: the backup
	// still needs them, or more are about to be removed.
	KeepRemoved func(t int64) bool
	// SnapshotsIdle reports whether no snapshot is being written.
	SnapshotsIdle func() bool
	// StartSnapshot starts one in the background, if one can be taken now.
	StartSnapshot func()
	// WithoutCompression runs a pass while no file is being compressed, and then removes any
	// unfinished compressed copy of a file that the pass replaced.
	WithoutCompression func(pass func() error) error
	Options            func() *storage.Options
	Closing            func() bool
}

// An Eraser replaces each file that holds a forgotten key with a copy in which the key's bytes
// are blanked. Nothing in a file moves, so cursors, links between segments and readers of the
// old copy are all undisturbed. It is safe for concurrent use.
//
// It makes two passes. The first erases the keys' data, newest file first, so that after a
// crash what is left of a key is the start of its history, which still replays. The second
// erases the Forget effects, which until then tell the next process that there is work to do.
//
// After each pass it waits until dropped files have been removed. A file that was trimmed while
// a reader held it is reached by no pass, and a crash would bring it back.
type Eraser struct {
	Config

	mu      sync.Mutex
	erasure erasure // the one under way
	passes  int     // how many of its passes are done
	edits   int64   // the catalog's EditCount after the last of them
}

// NewEraser returns an idle Eraser.
func NewEraser(c Config) *Eraser { return &Eraser{Config: c} }

// Reset abandons the erasure under way, when all the files are being replaced. Run must not be
// running.
func (e *Eraser) Reset() { e.erasure, e.passes = erasure{}, 0 }

// Run erases as much as it can without waiting, and reports whether there was anything to do.
func (e *Eraser) Run() (hadWork bool, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.Keys.Oldest() == math.MaxInt64 && e.passes == 0 && e.dueRanges(e.Catalog.Peek()).Empty() {
		return false, nil
	}
	return true, e.erase()
}

// dueRanges returns the removed ranges that are to be erased now.
func (e *Eraser) dueRanges(set *datadir.FileSet) slot.Set {
	ranges := e.Removals.Unerased(set)
	if last := set.RangeStates.LastRemoval(); !ranges.Empty() && last > e.Removals.BegunUpTo() && e.KeepRemoved != nil && e.KeepRemoved(last) {
		return slot.Set{}
	}
	return ranges
}

func (e *Eraser) erase() error {
	if e.passes == 0 {
		if begun, err := e.begin(); !begun {
			return err
		}
	} else if gone, err := e.Catalog.RemoveUpTo(e.edits); !gone {
		return err
	}
	for e.passes < 2 {
		if err := e.WithoutCompression(func() error { return e.pass(e.passes == 1) }); err != nil || e.Closing() {
			return err
		}
		e.passes++
		e.edits = e.Catalog.EditCount()
		if gone, err := e.Catalog.RemoveUpTo(e.edits); !gone {
			return err
		}
	}
	if keys := e.erasure.keys; len(keys) > 0 {
		e.Keys.markErased(keys)
		e.Dir.Logger.Info("erased forgotten keys", "keys", len(keys))
	}
	if e.erasure.states != nil {
		e.Removals.SetErasedUpTo(e.erasure.removedAt)
		e.Dir.Logger.Info("erased the slots that have left")
	}
	e.Reset()
	return nil
}

// begin fixes what is to be erased, and reports whether the first pass can start now.
func (e *Eraser) begin() (bool, error) {
	keys := e.Keys.Unerased()
	// The catalog must list every history that was imported before those keys were forgotten.
	if current, err := e.AwaitMoves(); !current {
		return false, err
	}
	set := e.Catalog.Peek()
	e.erasure = newErasure(keys, set, e.dueRanges(set))
	e.Removals.SetBegunUpTo(max(e.Removals.BegunUpTo(), e.erasure.removedAt))
	// A snapshot that is being written may hold the keys; later ones cannot.
	if !e.SnapshotsIdle() {
		return false, nil
	}
	if err := e.Log.SyncAll(); err != nil {
		return false, err
	}
	if err := e.Backlog.add(keys); err != nil {
		return false, err
	}
	breaks, err := e.breaksReplay()
	if breaks && err == nil {
		e.StartSnapshot()
	}
	return !breaks && err == nil, err
}

func (e *Eraser) breaksReplay() (bool, error) {
	set := e.Catalog.Acquire()
	defer e.Catalog.Release(set)
	return e.erasure.breaksReplay(set, e.Options().KeepsHistory())
}

// pass erases the keys' Forget effects if markers is set, and otherwise all their other traces.
func (e *Eraser) pass(markers bool) error {
	// An attempt that failed may have left a copy whose name is not durable.
	if err := e.Dir.Sync(); err != nil {
		return err
	}
	set := e.Catalog.Acquire()
	defer e.Catalog.Release(set)
	what := &e.erasure
	end := max(what.forgottenAt, what.removedAt)
	// A key's imported files come before its own, whatever their times.
	var files []*datadir.File
	for _, in := range set.Imported {
		if !markers && in.ImportedAt < end {
			files = append(files, in.Files()...)
		}
	}
	files = append(files, datadir.Between(set.Files(), 0, end)...)
	for _, f := range slices.Backward(files) {
		if e.Closing() || !e.mustRead(f, markers) {
			continue
		}
		rewrite := func() (*datadir.File, error) { return what.rewrite(f, markers) }
		if err := e.Log.ReplaceFile(f, rewrite); err != nil {
			return err
		}
	}
	return nil
}

// mustRead reports whether a file may hold anything that a pass erases.
func (e *Eraser) mustRead(f *datadir.File, markers bool) bool {
	switch what := &e.erasure; {
	case markers && f.IsSnapshot:
		return false
	case !markers && f.Time < what.removedAt:
		return true
	default:
		indexed := e.Options().KeepsHistory()
		return f.Time < what.forgottenAt && (!indexed || what.mayBeIn(f))
	}
}
