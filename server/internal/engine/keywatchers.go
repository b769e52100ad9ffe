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

// watchTable are the keys that sessions watch or wait for. A session adds itself
// while it holds the key's lock, so no change falls between its look at the key
// and its being listed; it may leave at any time.
//
// Locks are taken in this order: interest.serving, the store's, waiter.mu, stripe.mu.
type watchTable struct {
	observation *keyspace.Observation // held once for each interest
	seed        maphash.Seed
	stripes     [256]stripe
	ready       atomic.Int64 // the sum of len(stripe.ready)
	tickets     atomic.Int64
	blocked     atomic.Int64 // the number of waiters
}

// A stripe holds the interests of some keys, in every database.
type stripe struct {
	size  atomic.Int32 // len(keys), so that most writers need not lock
	mu    sync.Mutex
	keys  map[dbKey]*keyWatchers
	ready []*keyWatchers // those whose waiters have not yet had their turn at a change
}

type dbKey struct {
	db  int
	key string
}

// An keyWatchers is who watches and waits for one key.
type keyWatchers struct {
	dbKey
	stripe  *stripe
	serving sync.Mutex // held while its waiters have their turns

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

// join lets add list a session under a key, whose lock the caller holds.
func (t *watchTable) join(db int, key []byte, add func(*keyWatchers)) {
	st := t.stripeOf(key)
	st.mu.Lock()
	defer st.mu.Unlock()
	in := st.keys[dbKey{db, string(key)}]
	if in == nil {
		if st.keys == nil {
			st.keys = make(map[dbKey]*keyWatchers)
		}
		in = &keyWatchers{dbKey: dbKey{db, string(key)}, stripe: st}
		st.keys[in.dbKey] = in
		st.size.Add(1)
		t.observation.Hold()
	}
	add(in)
}

// leave lets remove take a session off an interest, which ends with its last.
func (t *watchTable) leave(in *keyWatchers, remove func()) {
	st := in.stripe
	st.mu.Lock()
	defer st.mu.Unlock()
	remove()
	if len(in.waiters) > 0 {
		return
	}
	t.setReady(in, false)
	if len(in.watchers) == 0 {
		delete(st.keys, in.dbKey)
		if st.size.Add(-1) == 0 {
			st.keys = nil // a map never shrinks
		}
		t.observation.Release()
	}
}

// setReady needs stripe.mu.
func (t *watchTable) setReady(in *keyWatchers, ready bool) {
	switch st := in.stripe; {
	case ready == in.ready:
	case ready:
		st.ready = append(st.ready, in)
		t.ready.Add(1)
	default:
		i := slices.Index(st.ready, in)
		st.ready = slices.Delete(st.ready, i, i+1)
		t.ready.Add(-1)
	}
	in.ready = ready
}

// Changed implements store.Observer.
func (t *watchTable) Changed(e *kv.Event) {
	writer, _ := e.Owner.(*Session)
	if e.Op == commit.Flush {
		t.each(func(in *keyWatchers) {
			if e.DB == in.db || e.DB == commit.AllDatabases {
				t.noteChange(in, true, writer)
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
	if in := st.keys[dbKey{e.DB, string(e.Key)}]; in != nil {
		t.noteChange(in, e.Op.Removes(), writer)
	}
}

// Rebuilt implements store.Observer.
func (t *watchTable) Rebuilt() { t.each(func(in *keyWatchers) { t.noteChange(in, false, nil) }) }

// each calls fn with the interest's stripe locked.
func (t *watchTable) each(fn func(*keyWatchers)) {
	for i := range t.stripes {
		st := &t.stripes[i]
		st.mu.Lock()
		for _, in := range st.keys {
			fn(in)
		}
		st.mu.Unlock()
	}
}

// noteChange notes a change of a key. It needs stripe.mu, and runs on the goroutine
// of the writer, who is left to serve the waiters; without one they serve themselves.
func (t *watchTable) noteChange(in *keyWatchers, removed bool, writer *Session) {
	for s, existed := range in.watchers {
		// To remove a key that was absent, or had already expired, changes nothing.
		if existed || !removed {
			s.Multi.watched.changed.Store(true)
		}
	}
	if len(in.waiters) == 0 || removed && in.removalWaiters == 0 || writer != nil && writer.Blocking.attempt.covers(in) {
		return
	}
	in.changes++
	if writer == nil {
		for _, w := range in.waiters {
			w.wake()
		}
	} else if !in.ready {
		writer.Blocking.toServe = append(writer.Blocking.toServe, in)
	}
	t.setReady(in, true)
}

// appendReady appends the ready interests among the keys of a request, whose
// locks the caller holds.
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
	for _, in := range st.ready {
		if matches(in.key) {
			dst = append(dst, in)
		}
	}
	return dst
}

// indexOf returns the index of the first waiter with at least that ticket. It needs stripe.mu.
func (in *keyWatchers) indexOf(ticket int64) int {
	i, _ := slices.BinarySearchFunc(in.waiters, ticket, func(w *waiter, ticket int64) int { return cmp.Compare(w.ticket, ticket) })
	return i
}
