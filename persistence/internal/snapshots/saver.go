package snapshots

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/store/keyspace"
)

// ErrSuperseded ends a snapshot that is no longer needed. It does not count as a failure.
var ErrSuperseded = errors.New("a later snapshot takes its place")

// Log is what a Saver needs of the write-ahead log.
type Log interface {
	Admit(size int) error
	// Cut starts a new segment at t.
	Cut(t int64) error
	SyncAll() error
	Progress() (appended, lastChange int64, maxVersion uint64)
}

// Config is all that a Saver depends on.
type Config struct {
	Clock     *clock.Clock
	Store     *keyspace.Store
	Log       Log
	Dir       *datadir.Dir
	Catalog   *datadir.Catalog
	State     *datadir.StateFile
	Forgotten *forget.Set
	Removals  *forget.Removals
	// Owned returns the ranges that a snapshot is to record as its shard's, or nil.
	Owned func(*commit.RangeStates) *slot.Set
	// Drain waits for every commit so far.
	Drain func() int64
	// AgreeOnTime is nil unless the log is replicated. It turns the time that the store proposes
	// for a snapshot into one that the shard agrees on.
	AgreeOnTime func(t int64, explicit bool) (int64, error)
	// Inline writes background snapshots on the caller's goroutine, for tests.
	Inline  bool
	Options func() *storage.Options
}

// Stats describe the snapshots of this process.
type Stats struct {
	Running  bool
	Taken    int64
	Changes  int64         // the store's count of changes at the last snapshot
	Duration time.Duration // of the last snapshot
	Err      error         // why the last attempt failed, or nil
}

// A Saver writes snapshots. It is safe for concurrent use, but no method except Load may be called
// inside a transaction.
type Saver struct {
	Config
	running    sync.Mutex  // held from a snapshot's start to its end
	explicit   atomic.Bool // an explicit snapshot is running or about to
	superseded atomic.Bool // a running automatic snapshot should stop

	mu       sync.Mutex // guards the rest
	stats    Stats
	hits     int64 // the store's count of hits before the last snapshot
	failures int   // in a row
	failedAt int64 // the time of the last failure
}

// New returns an idle Saver.
func New(c Config) *Saver { return &Saver{Config: c} }

// Stats returns the present statistics.
func (s *Saver) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// Pause stops a running automatic snapshot, waits for an explicit one, and lets none start until Resume.
func (s *Saver) Pause() {
	s.superseded.Store(true)
	s.running.Lock()
	s.superseded.Store(false)
}

// Resume undoes Pause.
func (s *Saver) Resume() { s.running.Unlock() }

// Idle reports whether no snapshot is being written.
func (s *Saver) Idle() bool {
	if !s.running.TryLock() {
		return false
	}
	s.running.Unlock()
	return true
}

// Unsaved reports whether anything has changed since the newest snapshot.
func (s *Saver) Unsaved() bool {
	_, lastChange, _ := s.Log.Progress()
	return lastChange > s.Catalog.Peek().Newest().Time
}

// BackingOff reports whether a snapshot failed so recently that no automatic one should start.
func (s *Saver) BackingOff(now int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failures > 0 && time.Duration(now-s.failedAt) < time.Second<<min(s.failures, 9)
}

// A Job is a snapshot whose time is fixed. It must be passed to Finish or InBackground, and no other
// snapshot can start until it has been written.
type Job func() error

// Finish writes the snapshot that a Begin method returned.
func Finish(job Job, err error) error {
	if err != nil {
		return err
	}
	return job()
}

// InBackground is Finish on another goroutine, which Pause waits for. A failure to write the
// snapshot is logged, and kept for Stats.
func (s *Saver) InBackground(job Job, err error) error {
	switch {
	case err != nil:
	case s.Inline:
		_ = job()
	default:
		go func() { _ = job() }()
	}
	return err
}

// BeginExplicit begins an explicit snapshot, or returns storage.ErrSaving if one is running.
func (s *Saver) BeginExplicit() (Job, error) {
	if !s.explicit.CompareAndSwap(false, true) {
		return nil, storage.ErrSaving
	}
	s.Pause()
	return s.begin(true)
}

// BeginAutomatic begins an automatic snapshot. If nothing has changed, the Job does nothing.
func (s *Saver) BeginAutomatic() (Job, error) { return s.beginIf(s.Unsaved) }

// BeginFinal is BeginAutomatic for an orderly stop. It also counts reads as changes, so that the
// order of eviction survives the restart. hits is the store's count of them.
func (s *Saver) BeginFinal(hits int64) (Job, error) {
	return s.beginIf(func() bool { return s.Unsaved() || hits > s.hits })
}

func (s *Saver) beginIf(needed func() bool) (Job, error) {
	s.Pause()
	if !needed() {
		s.Resume()
		return func() error { return nil }, nil
	}
	return s.begin(false)
}

// StartIfIdle starts an automatic snapshot in the background, unless a snapshot is running.
func (s *Saver) StartIfIdle() {
	if s.running.TryLock() {
		_ = s.InBackground(s.begin(false)) // begin has logged any failure
	}
}

// StartWithLeader starts, in the background, the explicit snapshot that the shard's leader took
// at the log's last commit.
func (s *Saver) StartWithLeader() {
	s.Pause()
	s.explicit.Store(true)
	_ = s.InBackground(s.begin(true)) // begin has logged any failure
}
