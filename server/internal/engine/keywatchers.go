package engine

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// A watchTable holds the keys that sessions WATCH or are blocked on. A session adds itself
// while it holds the key's lock, so it cannot miss a change made after it read the key. It may
// leave at any time.
type watchTable struct {
	observation *keyspace.Observation // held once for each entry
	seed        maphash.Seed
	stripes     [256]stripe
	ready       atomic.Int64 // the sum of len(stripe.ready)
	tickets     atomic.Int64
	blocked     atomic.Int64 // the number of waiters
}

// A stripe is one lock's share of the watchTable, across all databases.
type stripe struct {
	size  atomic.Int32 // len(keys), so that most writers need not lock
	mu    sync.Mutex
	keys  map[dbKey]*keyWatchers
	ready []*keyWatchers // keys that have changed, and whose waiters have not been served yet
}

type dbKey struct {
	db  int
	key string
}

// keyWatchers are the sessions that WATCH one key or are blocked on it.
type keyWatchers struct {
	dbKey
	stripe  *stripe
	serving sync.Mutex // held while its waiters are served

	// The rest is guarded by stripe.mu.
	watchers       map[*Session]bool // whether the key existed when each began to watch
	waiters        []*waiter         // by ticket
	removalWaiters int               // waiters that the key's removal would end
	ready          bool              // it is in stripe.ready
	changes        int               // counts the times that it was made ready
}

func (t *watchTable) observe(s *keyspace.Store) {
	t.seed = maphash.MakeSeed()
	t.observation = s.Observe(t)
}

func (t *watchTable) stripeOf(key []byte) *stripe {
	return &t.stripes[maphash.Bytes(t.seed, key)%uint64(len(t.stripes))]
}

// join finds or creates a key's entry, and calls add with its stripe locked. The caller holds
// the key's lock.
func (t *watchTable) join(db int, key []byte, add func(*keyWatchers)) {
	st := t.stripeOf(key)
	st.mu.Lock()
	defer st.mu.Unlock()
	kw := st.keys[dbKey{db, string(key)}]
	if kw == nil {
		if st.keys == nil {
			st.keys = make(map[dbKey]*keyWatchers)
		}
		kw = &keyWatchers{dbKey: dbKey{db, string(key)}, stripe: st}
		st.keys[kw.dbKey] = kw
		st.size.Add(1)
		t.observation.Hold()
	}
	add(kw)
}

// leave calls remove with the stripe locked, and deletes the entry if no session is left in
// it.
func (t *watchTable) leave(kw *keyWatchers, remove func()) {
	st := kw.stripe
	st.mu.Lock()
	defer st.mu.Unlock()
	remove()
	if len(kw.waiters) > 0 {
		return
	}
	t.setReady(kw, false)
	if len(kw.watchers) == 0 {
		delete(st.keys, kw.dbKey)
		if st.size.Add(-1) == 0 {
			st.keys = nil // a map never shrinks
		}
		t.observation.Release()
	}
}

// setReady needs stripe.mu.
func (t *watchTable) setReady(kw *keyWatchers, ready bool) {
	switch st := kw.stripe; {
	case ready == kw.ready:
	case ready:
		st.ready = append(st.ready, kw)
		t.ready.Add(1)
	default:
		i := slices.Index(st.ready, kw)
		st.ready = slices.Delete(st.ready, i, i+1)
		t.ready.Add(-1)
	}
	kw.ready = ready
}

// Changed implements keyspace.Observer.
func (t *watchTable) Changed(e *kv.Event) {
	writer, _ := e.Owner.(*Session)
	if e.Op == commit.Flush {
		t.each(func(kw *keyWatchers) {
			if e.DB == kw.db || e.DB == commit.AllDatabases {
				t.noteChange(kw, true, writer)
			}
		})
		return
	}
	st := t.stripeOf(e.Key)
	if st.size.Load() == 0 {
		return
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	if kw := st.keys[dbKey{e.DB, string(e.Key)}]; kw != nil {
		t.noteChange(kw, e.Op.Removes(), writer)
	}
}

// Rebuilt implements keyspace.Observer.
func (t *watchTable) Rebuilt() { t.each(func(kw *keyWatchers) { t.noteChange(kw, false, nil) }) }

// each calls fn for every entry, with its stripe locked.
func (t *watchTable) each(fn func(*keyWatchers)) {
	for i := range t.stripes {
		st := &t.stripes[i]
		st.mu.Lock()
		for _, kw := range st.keys {
			fn(kw)
		}
		st.mu.Unlock()
	}
}

// noteChange fails the WATCHes of a key that changed, and marks the key ready for its waiters.
// It runs on the writer's goroutine, with stripe.mu held. The writer serves the waiters after
// its commit. If the change has no writer, as with background expiry, they are woken to serve
// themselves.
func (t *watchTable) noteChange(kw *keyWatchers, removed bool, writer *Session) {
	for s, existed := range kw.watchers {
		// To remove a key that was absent, or had already expired, changes nothing.
		if existed || !removed {
			s.Multi.watched.changed.Store(true)
		}
	}
	if len(kw.waiters) == 0 || removed && kw.removalWaiters == 0 || writer != nil && writer.Blocking.attempt.covers(kw) {
		return
	}
	kw.changes++
	if writer == nil {
		for _, w := range kw.waiters {
			w.wake()
		}
	} else if !kw.ready {
		writer.Blocking.toServe = append(writer.Blocking.toServe, kw)
	}
	t.setReady(kw, true)
}

// appendReady appends the entries of those keys of a request that are ready. The caller holds
// their locks.
func (t *watchTable) appendReady(dst []*keyWatchers, r *kv.Request) []*keyWatchers {
	if t.ready.Load() == 0 {
		return dst
	}
	if r.All {
		for i := range t.stripes {
			dst = t.stripes[i].appendReady(dst, func(string) bool { return true })
		}
		return dst
	}
	for _, keys := range [...][][]byte{r.Keys, r.Others} {
		for _, key := range keys {
			dst = t.stripeOf(key).appendReady(dst, func(name string) bool { return name == string(key) })
		}
	}
	return dst
}

func (st *stripe) appendReady(dst []*keyWatchers, matches func(key string) bool) []*keyWatchers {
	if st.size.Load() == 0 {
		return dst
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, kw := range st.ready {
		if matches(kw.key) {
			dst = append(dst, kw)
		}
	}
	return dst
}

// indexOf returns the index of the first waiter with at least that ticket. It needs stripe.mu.
func (kw *keyWatchers) indexOf(ticket int64) int {
	i, _ := slices.BinarySearchFunc(kw.waiters, ticket, func(w *waiter, ticket int64) int { return cmp.Compare(w.ticket, ticket) })
	return i
}
