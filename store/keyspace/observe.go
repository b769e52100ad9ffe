package keyspace

import (
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// An Observation is an observer's registration with a store. The observer is called only
// between Hold and Release. While no observation is held, a transaction pays one atomic load.
type Observation struct {
	store    *Store
	observer kv.Observer
	holds    atomic.Int64
}

// Observe adds an observer for the life of the store. It must not be called
// inside a transaction.
func (s *Store) Observe(observer kv.Observer) *Observation {
	o := &Observation{store: s, observer: observer}
	s.lock(allShards)
	defer s.unlock(allShards)
	s.observations = append(s.observations, o)
	return o
}

// Hold has the observer told of every transaction that takes its locks from now on. So
// a caller that has a key locked can check the key, call Hold, and miss no later change.
// Holds are counted, and take no lock.
func (o *Observation) Hold() {
	o.holds.Add(1)
	o.store.holds.Add(1)
}

// Release undoes one Hold.
func (o *Observation) Release() {
	o.store.holds.Add(-1)
	o.holds.Add(-1)
}

// Observed reports whether any observation was held when the transaction took
// its locks.
func (tx *Tx) Observed() bool { return tx.observed }

// Reobserve makes a running transaction notice calls of Hold that were made inside it.
func (tx *Tx) Reobserve() { tx.observed = tx.observed || tx.store.holds.Load() > 0 }

// announce tells the observers of the draft, which was committed at t.
func (tx *Tx) announce(t int64) {
	var r commit.Reader
	var e commit.Effect
	for i := range tx.draft.Len() {
		for r.Reset(tx.draft.Chunk(i)); r.Next(&e); {
			tx.event = kv.Event{Command: r.Command, Time: t, Owner: tx.Owner}
			tx.store.announce(&tx.event, &e)
		}
	}
	tx.event = kv.Event{}
}

// announce completes an event from its effect, and tells the observers.
func (s *Store) announce(event *kv.Event, e *commit.Effect) {
	if e.Op == commit.Restate || e.Op == commit.RenamedValue || e.IsPiece() || e.IsNote() || e.Op == commit.Library || e.Op == commit.Upstream || e.Op.Moves() {
		return
	}
	event.Op, event.DB, event.Key, event.Kind = e.Op, int(e.DB), e.Key, kv.Kind(e.Kind)
	event.FieldsExpired = kv.ExpiresFields(e)
	for _, o := range s.observations {
		if o.holds.Load() > 0 {
			o.observer.Changed(event)
		}
	}
}

func (s *Store) announceRebuild() {
	for _, o := range s.observations {
		if o.holds.Load() > 0 {
			o.observer.Rebuilt()
		}
	}
}
