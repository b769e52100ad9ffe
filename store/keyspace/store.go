package keyspace

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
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
	limits  atomic.Pointer[activeLimits]
	holds   atomic.Int64 // of all observations

	// suspect is set while memory may differ from what was committed. No
	// transaction starts until it has been rebuilt.
	fence   atomic.Pointer[chan struct{}] // see Tx.Fence
	suspect atomic.Bool
	// These change only with every shard locked.
	closed       bool
	generation   uint64 // counts the times that memory was emptied
	spent        uint64 // see commit.Versions
	libraries    *kv.Libraries
	places       *commit.RangeStates
	observations []*Observation
	shown        atomic.Pointer[commit.RangeStates] // places, for those with no lock

	floor atomic.Uint64 // see commit.Versions
	_     [64]byte      // what follows is written often

	keys, bytes atomic.Int64

	order      sync.Mutex // makes the journal's order that of the commit times
	lastCommit int64      // guarded by order; empty commits count
	changes    int64      // guarded by order; they do not

	evictor evictor
}

// New returns a store that will take its contents from the journal when it is
// first used, or on Recover.
func New(c *clock.Clock, journal Journal) *Store {
	s := newStore()
	s.clock, s.journal = c, journal
	s.suspect.Store(true)
	return s
}

// processSeed is shared by all stores, so that a Scan cursor means the same in the
// present and at any time in the past.
var processSeed = maphash.MakeSeed()

func newStore() *Store {
	s := &Store{seed: processSeed, libraries: noLibraries, places: commit.Unmoved}
	s.limits.Store(new(activeLimits))
	for i := range s.shards {
		s.shards[i].serial = 1
	}
	return s
}

// Tick reads the clock. Transactions do not: they use the latest reading, so
// that one serves a whole batch of them.
func (s *Store) Tick() int64 { return s.clock.Tick() }

// Invalidate declares that memory holds changes that will never be committed.
// It takes no lock. Every transaction that starts afterwards sees the store as
// the journal restores it.
func (s *Store) Invalidate() { s.suspect.Store(true) }

// Invalid reports whether memory has yet to be rebuilt.
func (s *Store) Invalid() bool { return s.suspect.Load() }

// Recover rebuilds memory from the journal if it is distrusted.
func (s *Store) Recover() error {
	s.lock(allShards)
	defer s.unlock(allShards)
	return s.recover()
}

func (s *Store) recover() error {
	if s.closed {
		return kv.ErrClosed
	}
	if !s.suspect.Load() {
		return nil
	}
	s.shown.Store(nil)
	s.suspect.Store(false)
	restored := false
	defer func() {
		if !restored {
			s.Invalidate()
		}
	}()
	s.empty()
	err := s.journal.Restore(&Replay{store: s})
	if restored = err == nil; restored {
		s.shown.Store(s.places)
	}
	s.announceRebuild()
	return err
}

// empty frees every key. It does not trust the spaces' own figures, since a
// panic may have left them half changed.
func (s *Store) empty() {
	for i := range s.shards {
		sh := &s.shards[i]
		for db, sp := range sh.spaces {
			if sp != nil {
				sh.spaces[db], sp.detached = nil, true
				sp.releaseIfUnused()
			}
		}
		sh.graves, sh.lastCommit = graves{}, 0
	}
	s.keys.Store(0)
	s.bytes.Store(0)
	s.floor.Store(0)
	s.libraries, s.places = noLibraries, commit.Unmoved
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

// acquire locks a set of shards whose memory can be trusted.
func (s *Store) acquire(set shardSet, impatient bool) error {
	for {
		if lifted := s.lockUnlessFenced(set); lifted != nil {
			if impatient {
				return kv.ErrFenced
			}
			<-lifted
			continue
		}
		if !s.suspect.Load() {
			return nil
		}
		s.unlock(set)
		if err := s.Recover(); err != nil {
			return err
		}
	}
}

// Seal fixes the past up to t, which must not be in the future. It returns the
// time of a commit that the caller must see through the journal's gate; after
// that, no commit at or before t is still to come, even after a restart with
// the wall clock set back.
func (s *Store) Seal(t int64) int64 {
	s.order.Lock()
	defer s.order.Unlock()
	// A journal with no room cannot be told. The promise then holds until
	// the next restart, which is better than refusing to read.
	if t > s.lastCommit && s.journal.Admit(0) == nil {
		s.lastCommit = s.clock.Next()
		s.journal.Append(s.lastCommit, 0, new(commit.Draft))
	}
	return s.lastCommit
}
