package persistence

import (
	"context"
	"maps"
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/store/keyspace"
)

// Forget deletes keys of tx's database and erases their past. It returns how many
// had either. tx must be a write that holds the keys and changes nothing else.
//
// From the moment of the commit no read sees that past. Its bytes leave the files
// in the background, also after a crash: see Stats.Forgetting.
func (db *DB) Forget(tx *keyspace.Tx, keys [][]byte) (n int64, err error) {
	db.log.drain()
	var known [][]byte
	seen := make(map[string]bool)
	err = db.read(context.Background(), tx.DB(), nil, func(r reading) error {
		for _, key := range keys {
			if seen[string(key)] {
				continue
			}
			seen[string(key)] = true
			found, err := r.mentions(tx.DB(), key)
			if err != nil {
				return err
			}
			if found || tx.Version(key) != 0 {
				known = append(known, key)
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	for _, key := range known {
		tx.Forget(key)
	}
	return int64(len(known)), nil
}

// mentions reports whether any file has a key, excluded or not, that is not
// already being erased.
func (r reading) mentions(database int, key []byte) (found bool, err error) {
	err = r.follow(context.Background(), database, key, func(t *trail) error {
		t.hidden = r.db.forgetting.until(database, key)
		s, err := t.find(theKey, backward, spot{}, t.endAt(t.end))
		found = s != nil
		for _, f := range t.view.files() {
			if f.isSnapshot && !found && err == nil {
				line, lineErr := t.lineIn(f)
				found, err = line != nil, lineErr
			}
		}
		return err
	})
	return found, err
}

type keyName struct {
	db  int
	key string
}

// forgetting holds the keys that have been forgotten and not yet erased. Readers
// consult it; the log's Forget effects are what makes it durable.
type forgetting struct {
	count   atomic.Uint64 // of all that have ever been added
	pending atomic.Int64  // len(keys), so that readers need no lock while it is 0

	mu   sync.RWMutex
	keys map[keyName]int64 // the time of the Forget
}

// note adds the key of an effect at time t, if that is a Forget.
func (f *forgetting) note(t int64, e *commit.Effect) {
	if e.Op != commit.Forget {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.keys == nil {
		f.keys = make(map[keyName]int64)
	}
	name := keyName{int(e.DB), string(e.Key)}
	f.keys[name] = max(f.keys[name], t)
	f.pending.Store(int64(len(f.keys)))
	f.count.Add(1)
}

// until returns the time up to which a key is forgotten, or 0.
func (f *forgetting) until(db int, key []byte) int64 {
	if f.pending.Load() == 0 {
		return 0
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.keys[keyName{db, string(key)}]
}

func (f *forgetting) all() map[keyName]int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return maps.Clone(f.keys)
}

// oldest returns the time of the earliest Forget that is not done, if any is not.
func (f *forgetting) oldest() int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	oldest := int64(math.MaxInt64)
	for _, t := range f.keys {
		oldest = min(oldest, t)
	}
	return oldest
}

// done takes out keys that have been erased, and not forgotten again since.
func (f *forgetting) done(erased map[keyName]int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.keys, func(name keyName, t int64) bool { return erased[name] == t })
	f.pending.Store(int64(len(f.keys)))
}

// purge takes out of a replay the keys that were forgotten while it was filled. A
// key stays listed as long as any view from before its erasure is held.
func (f *forgetting) purge(past *keyspace.Replay) {
	for name, t := range f.all() {
		if key := []byte(name.key); past.Meta(name.db, key).Updated <= t {
			past.Drop(name.db, key)
		}
	}
}

// recall finds the Forgets that were not done when the newest snapshot was taken.
// Those after it are found by the replay.
func (f *forgetting) recall(v *view) error {
	newest := v.newest()
	if newest.snapshot.Unerased == 0 {
		return nil
	}
	at := history.Cursor{Time: max(newest.snapshot.Unerased-1, v.horizon())}
	return v.effects(context.Background(), &at, newest.time, func(t int64, e *commit.Effect) error {
		f.note(t, e)
		return nil
	})
}
