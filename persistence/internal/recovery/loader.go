package recovery

import (
	"context"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/heap"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/wal"
	"github.com/yoredb/yore/store/keyspace"
)

// Moves is what recovery needs of the migration of slots.
type Moves interface {
	// Recover adds the files of imported slots to the catalog.
	Recover(*datadir.Inventory) error
	// LoadImport passes to take the keys that an import brought.
	LoadImport(si *commit.SlotImport, take func(*keyspace.Replay)) error
}

// Config is all that a Loader depends on.
type Config struct {
	Clock     *clock.Clock
	WallClock clock.Source
	Log       *wal.Log
	Dir       *datadir.Dir
	Catalog   *datadir.Catalog
	State     *datadir.StateFile
	Forgotten *forget.Set
	Moves     Moves
	// Drain waits for every commit so far, and returns the watermark.
	Drain      func() int64
	BootID     string
	Replicated bool
	Options    func() *storage.Options
}

// A Loader fills a store from its folder. It is the reading half of the store's journal.
type Loader struct {
	Config
	lastRun        *lastRun // set only while Recover fills the store
	maxLostVersion uint64   // at or above every version that was handed out and then lost
}

// New returns a Loader.
func New(c Config) *Loader { return &Loader{Config: c} }

// A lastRun is how the previous process ended.
type lastRun struct {
	state    datadir.State
	lost     bool // commits that were acknowledged may be missing
	restored restoreSign
}

// lostVersions returns a version at or above all that were handed out and then lost, given the
// highest that the files have.
func (l *Loader) lostVersions(r *lastRun, found uint64) uint64 {
	lost := r.state.MaxLostVersion
	if r.lost {
		lost = max(lost, r.state.ReservedVersion)
	}
	if r.restored == noSign && r.state.Unknown && found > 0 {
		r.restored = noState
	}
	if r.restored != noSign {
		return l.skipAfterRestore(r.restored, max(lost, found))
	}
	return lost
}

// Restore implements keyspace.Journal. It is the one way in which memory is filled: at start-up,
// after a failed write, and after a panic in the middle of a commit.
func (l *Loader) Restore(into *keyspace.Replay) error {
	l.Drain()
	l.Log.Resume()
	end := l.Drain()
	set := l.Catalog.Acquire()
	defer l.Catalog.Release(set)
	var lastChange int64
	p := datadir.Playback{Into: into, Observe: func(t int64, e *commit.Effect) {
		lastChange = t
		heap.NoteReplay()
		l.Forgotten.Note(t, e)
	}}
	if err := p.Play(context.Background(), set, max(end, set.Newest().Time)); err != nil {
		return err
	}

	found := into.MaxVersion()
	if l.lastRun != nil {
		l.maxLostVersion = l.lostVersions(l.lastRun, found)
	} else {
		l.Dir.Logger.Warn("rebuilt memory from the disk", "keys", into.Len())
		if l.Options().NoLog { // every commit since the snapshot is lost
			_, _, maxVersion := l.Log.Progress()
			l.maxLostVersion = max(l.maxLostVersion, maxVersion)
		}
	}
	into.RestoreVersions(commit.Versions{MaxLost: l.maxLostVersion})
	l.Log.Restored(lastChange, found)
	return nil
}

// Import gives the store the keys of an import of slots, when it commits or replays one.
func (l *Loader) Import(si *commit.SlotImport, take func(*keyspace.Replay)) error {
	return l.Moves.LoadImport(si, take)
}
