package store

import (
	"errors"
	"fmt"
	"sync"

	"github.com/yoredb/yore/internal/commit"
)

// ErrNoValue reports an effect that builds on a value that is not there.
var ErrNoValue = errors.New("a change to a key that has no such value")

// A Replay fills a store from a snapshot and effects. Recovery and reads of the
// past both use it, so they cannot disagree. It reads no clock, expires nothing
// and evicts nothing: all of that is in the effects.
type Replay struct {
	store      *Store
	maxVersion uint64
}

var scratchStores = sync.Pool{New: func() any { return newStore() }}

// NewReplay returns a replay into an empty store of its own. It must be closed.
func NewReplay() *Replay { return &Replay{store: scratchStores.Get().(*Store)} }

// Close frees a replay that NewReplay returned.
func (r *Replay) Close() {
	r.store.empty()
	r.store.spent = 0
	scratchStores.Put(r.store)
	r.store = nil
}

// MaxVersion returns the highest version that has been replayed.
func (r *Replay) MaxVersion() uint64 { return r.maxVersion }

// Remember adds what is known of removed and lost versions.
func (r *Replay) Remember(v commit.Versions) {
	s := r.store
	raise(&s.floor, v.Floor)
	s.spent = max(s.spent, v.Spent)
	r.maxVersion = max(r.maxVersion, v.Floor, v.Spent)
	for _, g := range v.Graves {
		s.shards[shardOf(g.ID)].graves.bury(g.ID, g.Version, 0, &s.floor)
		r.maxVersion = max(r.maxVersion, g.Version)
	}
}

// Load sets a key exactly as the entry has it.
func (r *Replay) Load(e *Entry) error {
	var at site
	r.store.find(&at, e.DB, e.Key, hashOf(e.Key))
	return r.put(&at, &e.Meta, e.Value)
}

func (r *Replay) put(at *site, m *Meta, value []byte) error {
	if err := checkValue(m.Kind, value); err != nil {
		return err
	}
	r.maxVersion = max(r.maxVersion, m.Version)
	copy(r.store.open(at).write(&at.place, m, len(value), false), value)
	r.store.settle(at.space)
	return nil
}

// Apply makes one effect of the commit at time t.
func (r *Replay) Apply(t int64, e *commit.Effect) error {
	s := r.store
	if e.Op == commit.Flush {
		s.flushEach(e.DB, t, e.Version, func(sp *space) {
			r.maxVersion = max(r.maxVersion, max(sp.maxVersion, e.Version)+1)
			s.settle(sp)
		})
		for i := range s.shards {
			s.shards[i].serial++ // no later commit shares these tombstones
		}
		return nil
	}
	r.maxVersion = max(r.maxVersion, e.Version)
	var at site
	s.find(&at, int(e.DB), e.Key, hashOf(e.Key))
	if e.Op.Removes() {
		r.remove(&at, e.Version)
		return nil
	}
	m := Meta{Frequency: initialFrequency}
	if at.rec != nil {
		m = at.rec.meta()
	}
	if e.Op.Builds() && (at.rec == nil || m.Kind != Kind(e.Kind)) {
		return fmt.Errorf("%w: version %d", ErrNoValue, e.Version)
	}
	m.Kind, m.Version, m.Deadline, m.Updated, m.Used = Kind(e.Kind), e.Version, e.Deadline, t, t
	switch e.Op {
	case commit.Retime:
		at.space.write(&at.place, &m, len(at.rec.value()), true)
	case commit.Patch:
		if err := patchString(at.space, &at.place, &m, e.Value); err != nil {
			return err
		}
	default:
		if m.Created = e.Created; m.Created == 0 {
			m.Created = t
		}
		return r.put(&at, &m, e.Value)
	}
	s.settle(at.space)
	return nil
}

func (r *Replay) remove(at *site, version uint64) {
	if at.rec == nil {
		at.shard.graves.bury(at.graveID(), version, 0, &r.store.floor)
		return
	}
	r.store.bury(at, version, 0)
	r.store.settle(at.space)
}

// Entry returns a key as the replay has it, expired or not. Its bytes are valid
// until the replay next changes.
func (r *Replay) Entry(db int, key []byte) Entry {
	var at site
	if r.store.find(&at, db, key, hashOf(key)); at.rec == nil {
		return Entry{}
	}
	return at.rec.entry(db)
}

// Len returns the number of keys in all databases.
func (r *Replay) Len() int64 { return r.store.keys.Load() }
