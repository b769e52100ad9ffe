package keyspace

import (
	"cmp"
	"hash/maphash"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Journal receives a store's commits.
type Journal interface {
	// Admit says whether about size more bytes can be recorded. The store
	// asks before it changes anything, because it cannot take a change back.
	Admit(size int) error
	// Append records the commit at time t. Calls come one at a time, in the
	// order of t, and must not wait for a disk. No version in this commit
	// is above maxVersion. An empty draft records only that t has passed.
	Append(t int64, maxVersion uint64, draft *commit.Draft)
	// Restore replays all that has been committed. The store calls it, with
	// every lock held, when its memory can no longer be trusted.
	Restore(into *Replay) error
}

// A Store is a live keyspace. It is safe for concurrent use.
type Store struct {
	shards  [shardCount]shard
	seed    maphash.Seed
	clock   *clock.Clock
	journal Journal
	format  func() int // nil for the latest
	limits  atomic.Pointer[activeLimits]
	holds   atomic.Int64 // the sum over all observations

	clustered  bool       // see kv.StoreOptions
	largeSize  int        // likewise
	forgetting sync.Mutex // see Tx.ExcludeForgets

	fence atomic.Pointer[chan struct{}] // see Tx.Fence
	// invalid is set while memory may differ from what was committed. No
	// transaction starts until memory has been rebuilt.
	invalid atomic.Bool
	passive atomic.Bool          // nothing expires or is evicted: see SetReplica
	copying atomic.Pointer[link] // whose full copy is under way, or nil

	// These change only with every shard locked.
	closed          bool
	generation      uint64 // counts the times that memory was emptied
	maxLost         uint64 // see commit.Versions
	libraries       *kv.Libraries
	rangeStates     *commit.RangeStates
	observations    []*Observation
	publishedStates atomic.Pointer[commit.RangeStates] // rangeStates, for readers that hold no lock

	maxRemoved atomic.Uint64 // see commit.Versions
	_          [64]byte      // keeps the often written fields below in another cache line

	keys, bytes atomic.Int64

	order      orderLock // makes the journal's order that of the commit times
	tap        Tap       // guarded by order; may be nil
	lastCommit int64     // guarded by order; includes empty commits
	changes    int64     // guarded by order; the number of commits that were not empty
	upstream   upstream  // guarded by order

	evictor evictor
}

// New returns a store that will take its contents from the journal when it is
// first used, or on Recover.
func New(opts kv.StoreOptions, journal Journal) *Store {
	s := newStore()
	s.clock = opts.Clock
	s.journal = journal
	s.format = opts.Format
	s.clustered, s.largeSize = opts.Clustered, cmp.Or(opts.LargeSize, defaultLargeSize)
	s.invalid.Store(true)
	return s
}

// processSeed is shared by all stores, so that a Scan cursor means the same in the
// present and at any time in the past.
var processSeed = maphash.MakeSeed()

func newStore() *Store {
	s := &Store{seed: processSeed, libraries: noLibraries, rangeStates: commit.Unmoved}
	s.limits.Store(new(activeLimits))
	for i := range s.shards {
		s.shards[i].serial = 1
	}
	return s
}

// Tick reads the clock. Transactions do not: they use the latest reading, so
// that one serves a whole batch of them.
func (s *Store) Tick() int64 { return s.clock.Tick() }

// Format returns the storage format in use: a commit may hold only the effects that this format has.
// In a cluster every node can read them. It takes no lock, and may rise while a transaction runs.
func (s *Store) Format() int {
	if s.format == nil {
		return format.Latest
	}
	return s.format()
}

// Invalidate declares that memory holds changes that will never be committed.
// It takes no lock. Every transaction that starts afterwards sees the store as
// the journal restores it.
func (s *Store) Invalidate() { s.invalid.Store(true) }

// Invalid reports whether memory has yet to be rebuilt.
func (s *Store) Invalid() bool { return s.invalid.Load() }

// Recover rebuilds memory from the journal if Invalidate has been called.
func (s *Store) Recover() error {
	s.lock(allShards)
	defer s.unlock(allShards)
	return s.recover()
}

// worthCollecting is the size of data above which a rebuild first waits for a garbage collection.
const worthCollecting = 16 << 20

func (s *Store) recover() error {
	if s.closed {
		return kv.ErrClosed
	}
	if !s.invalid.Load() {
		return nil
	}
	s.publishedStates.Store(nil)
	s.invalid.Store(false)
	restored := false
	defer func() {
		if !restored {
			s.Invalidate()
		}
	}()
	held := s.bytes.Load()
	if s.empty(); held > worthCollecting {
		runtime.GC() // or the old collections would still be in memory beside the new
	}
	err := s.journal.Restore(&Replay{store: s})
	restored = err == nil
	if restored {
		s.publishedStates.Store(s.rangeStates)
	}
	s.tellTapOfRebuild()
	s.announceRebuild()
	return err
}

// empty frees every key. It does not trust the spaces' own totals, since a
// panic may have left them half changed.
func (s *Store) empty() {
	for i := range s.shards {
		sh := &s.shards[i]
		for db, sp := range sh.spaces.all() {
			sh.spaces.set(db, nil)
			sp.detached = true
			sp.releaseIfUnused()
		}
		sh.removed, sh.lastCommit = removedVersions{}, 0
	}
	s.keys.Store(0)
	s.bytes.Store(0)
	s.maxRemoved.Store(0)
	s.libraries, s.rangeStates = noLibraries, commit.Unmoved
	s.changeUpstream(func(u *upstream) { *u = upstream{role: u.role, breaks: u.breaks + 1} })
	s.generation++
}

// Close frees the store's memory, which the garbage collector cannot do.
func (s *Store) Close() {
	s.lock(allShards)
	defer s.unlock(allShards)
	s.empty()
	s.closed = true
	s.Invalidate()
}

// acquire locks a set of shards, and first rebuilds memory if it is invalid. With
// noWait it returns ErrFenced rather than wait for a fence to be lifted.
func (s *Store) acquire(set shardSet, noWait bool) error {
	for {
		if lifted := s.lockUnlessFenced(set); lifted != nil {
			if noWait {
				return kv.ErrFenced
			}
			<-lifted
			continue
		}
		if !s.invalid.Load() {
			return nil
		}
		s.unlock(set)
		if err := s.Recover(); err != nil {
			return err
		}
	}
}

// Seal closes the past up to t, which must not be in the future. It returns the time
// of a commit. Once the journal's commit watermark has reached that time, no commit
// at or before t can appear, even after a restart with the wall clock set back.
func (s *Store) Seal(t int64) int64 {
	s.order.Lock()
	defer s.order.Unlock()
	// A full journal cannot record the seal. The guarantee then holds only until
	// the next restart, which is better than refusing to read.
	if t > s.lastCommit && s.journal.Admit(0) == nil {
		s.lastCommit = s.clock.Next()
		s.journal.Append(s.lastCommit, 0, new(commit.Draft))
	}
	return s.lastCommit
}

// SkipVersions makes every new version higher than the one that above returns. It calls above while
// no transaction runs, and must not be called inside one.
func (s *Store) SkipVersions(above func() (uint64, error)) error {
	if err := s.acquire(allShards, false); err != nil {
		return err
	}
	defer s.unlock(allShards)
	version, err := above()
	if err == nil {
		s.maxLost = max(s.maxLost, version)
	}
	return err
}
