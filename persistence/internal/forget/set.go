package forget

import (
	"context"
	"maps"
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// A Key names a key in a database.
type Key struct {
	DB   int
	Name string
}

// A Set holds the keys that have been forgotten and not yet erased. The zero value is empty.
// It is safe for concurrent use.
type Set struct {
	count   atomic.Uint64
	pending atomic.Int64 // len(keys), so that readers need no lock while it is 0

	mu   sync.RWMutex
	keys map[Key]int64 // the time of each key's Forget effect
}

// Len returns how many keys are waiting to be erased.
func (f *Set) Len() int64 { return f.pending.Load() }

// Count returns how many times a key has been added. It never goes down.
func (f *Set) Count() uint64 { return f.count.Load() }

// Note adds the key of an effect at time t, if the effect is a Forget.
func (f *Set) Note(t int64, e *commit.Effect) {
	if e.Op != commit.Forget {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.keys == nil {
		f.keys = make(map[Key]int64)
	}
	name := Key{int(e.DB), string(e.Key)}
	f.keys[name] = max(f.keys[name], t)
	f.pending.Store(int64(len(f.keys)))
	f.count.Add(1)
}

// Until returns the time up to which a key is forgotten, or 0.
func (f *Set) Until(db int, key []byte) int64 {
	if f.pending.Load() == 0 {
		return 0
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.keys[Key{db, string(key)}]
}

// All returns a copy of the keys, each with the time up to which it is forgotten.
func (f *Set) All() map[Key]int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return maps.Clone(f.keys)
}

// Oldest returns the time of the earliest Forget that is not erased yet, or math.MaxInt64.
func (f *Set) Oldest() int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	oldest := int64(math.MaxInt64)
	for _, t := range f.keys {
		oldest = min(oldest, t)
	}
	return oldest
}

// Clear empties the set, when all the files are being replaced.
func (f *Set) Clear() { f.markErased(f.All()) }

// markErased takes out keys that have been erased, unless they were forgotten again since.
func (f *Set) markErased(erased map[Key]int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.keys, func(name Key, t int64) bool { return erased[name] == t })
	f.pending.Store(int64(len(f.keys)))
}

// Purge takes out of a Replay the keys that were forgotten while it was being filled.
func (f *Set) Purge(past *keyspace.Replay) {
	for name, t := range f.All() {
		if key := []byte(name.Name); past.Meta(name.DB, key).Updated <= t {
			past.Drop(name.DB, key)
		}
	}
}

// Recover adds the keys that were not yet erased when the newest snapshot was taken. The caller
// passes the effects after that snapshot to Note, as it replays them.
func (f *Set) Recover(set *datadir.FileSet) error {
	newest := set.Newest()
	if newest.SnapshotHeader.Unerased == 0 {
		return nil
	}
	at := history.Cursor{Time: max(newest.SnapshotHeader.Unerased-1, set.Horizon())}
	return set.WalkEffects(context.Background(), &at, newest.Time, func(t int64, e *commit.Effect) error {
		f.Note(t, e)
		return nil
	})
}
