package forget

import (
	"context"
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// A Set holds the keys that have been forgotten and not yet erased, from the folder or from its
// backup. The zero value is empty. It is safe for concurrent use.
type Set struct {
	count   atomic.Uint64
	pending atomic.Int64 // the number of keys in either map, so that readers need no lock while it is 0

	mu       sync.RWMutex
	keys     Keys // those in the folder's files, with the time of each one's Forget effect
	inBackup Keys // those that Hide added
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
	f.add(&f.keys, Key{int(e.DB), string(e.Key)}, t)
	f.count.Add(1)
}

// Hide adds a key that is forgotten up to time t, and that the backup may still have. The Eraser
// leaves it alone, and it stays until Unhide.
func (f *Set) Hide(name Key, t int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	visible := t > f.until(name)
	if f.add(&f.inBackup, name, t); visible {
		f.count.Add(1)
	}
}

// Unhide undoes Hide for keys that have left the backup, unless they were forgotten again since.
func (f *Set) Unhide(erased Keys) { f.remove(&f.inBackup, erased) }

// add needs f.mu.
func (f *Set) add(to *Keys, name Key, t int64) {
	if *to == nil {
		*to = make(Keys)
	}
	if f.until(name) == 0 {
		f.pending.Add(1)
	}
	(*to)[name] = max((*to)[name], t)
}

func (f *Set) remove(from *Keys, erased Keys) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, upTo := range erased {
		if t, has := (*from)[name]; !has || t > upTo {
			continue
		}
		if delete(*from, name); f.until(name) == 0 {
			f.pending.Add(-1)
		}
	}
}

// until needs f.mu.
func (f *Set) until(name Key) int64 { return max(f.keys[name], f.inBackup[name]) }

// Until returns the time up to which a key is forgotten, or 0.
func (f *Set) Until(db int, key []byte) int64 {
	if f.pending.Load() == 0 {
		return 0
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.until(Key{db, string(key)})
}

// All returns a copy of the keys, each with the time up to which it is forgotten.
func (f *Set) All() Keys {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return Keys{}.Add(f.keys).Add(f.inBackup)
}

// Unerased is All for the keys that the folder's files still have.
func (f *Set) Unerased() Keys {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return Keys{}.Add(f.keys)
}

// Oldest returns the time of the earliest Forget that is not erased from the folder yet, or math.MaxInt64.
func (f *Set) Oldest() int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	oldest := int64(math.MaxInt64)
	for _, t := range f.keys {
		oldest = min(oldest, t)
	}
	return oldest
}

// Clear takes out the folder's keys, when all its files are being replaced.
func (f *Set) Clear() { f.markErased(f.Unerased()) }

// markErased takes out keys that have left the folder, unless they were forgotten again since.
func (f *Set) markErased(erased Keys) { f.remove(&f.keys, erased) }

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
