package keyspace

import (
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// This file moves ranges of hash slots between stores. No commit lists their keys: an
// ImportSlots effect names the files that hold them, and a RemoveSlots effect the ranges.

// An importer is a Journal that has the files of slot imports.
type importer interface {
	// Import calls take with replays that together hold the keys of a slot import.
	Import(a *commit.SlotImport, take func(*Replay)) error
}

// RangeStates returns the state of every range as of the last commit. It takes no lock,
// and returns nil while memory is invalid.
func (s *Store) RangeStates() *commit.RangeStates {
	if s.invalid.Load() {
		return nil
	}
	return s.publishedStates.Load()
}

// setRangeStates needs every lock. During a rebuild it publishes nothing.
func (s *Store) setRangeStates(rangeStates *commit.RangeStates) {
	s.rangeStates = rangeStates
	if s.publishedStates.Load() != nil {
		s.publishedStates.Store(rangeStates)
	}
}

// RangeStates returns the state of every range.
func (r *Replay) RangeStates() *commit.RangeStates { return r.store.rangeStates }

// SetRangeState gives some ranges a state.
func (r *Replay) SetRangeState(ranges slot.Set, state commit.RangeState) {
	r.store.setRangeStates(r.store.rangeStates.With(ranges, func(p *commit.RangeState) { *p = state }))
}

// Slots is the part of a transaction that moves ranges of slots. It is valid while the
// transaction runs.
type Slots struct{ tx *Tx }

// Slots gives access to the store's ranges of slots. It needs Request.All.
func (tx *Tx) Slots() Slots {
	tx.mustHoldAll()
	return Slots{tx}
}

// RangeStates returns the state of every range.
func (s Slots) RangeStates() *commit.RangeStates { return s.tx.store.rangeStates }

// RemovedVersions returns a version at or above the last one of every absent key, and
// commit.Versions.MaxLost.
func (s Slots) RemovedVersions() (maxRemoved, maxLost uint64) {
	store := s.tx.store
	maxRemoved = store.maxRemoved.Load()
	for i := range store.shards {
		for _, removed := range store.shards[i].removed.ring {
			maxRemoved = max(maxRemoved, removed.Version)
		}
	}
	return maxRemoved, store.maxLost
}

// Import adds the keys that the journal has for a slot import, exactly as they were.
// The store must have none of those ranges.
func (s Slots) Import(a *commit.SlotImport) error {
	tx := s.tx
	tx.mustWrite()
	tx.shards = allShards
	r := Replay{store: tx.store}
	if err := r.importSlots(a); err != nil {
		tx.Abandon()
		return err
	}
	tx.maxVersion, tx.moved = max(tx.maxVersion, r.maxVersion), a.Effect()
	tx.draft.Add(tx.moved)
	return nil
}

// importSlots applies a slot import. A standalone replay has no journal, so there the
// caller loads the keys.
func (r *Replay) importSlots(a *commit.SlotImport) error {
	s := r.store
	for i := range s.shards {
		// If the range was here before, its keys may since have had higher versions elsewhere.
		s.shards[i].removed.collapse(&s.maxRemoved)
		for _, sp := range s.shards[i].spaces.all() {
			if sp.snapshot != nil {
				sp.snapshot.imported = sp.snapshot.imported.Union(a.Ranges())
			}
		}
	}
	r.RestoreVersions(commit.Versions{MaxRemoved: a.MaxRemoved, MaxLost: a.MaxLost})
	if s.journal == nil {
		return nil
	}
	files, ok := s.journal.(importer)
	if !ok {
		return errors.New("the store's journal cannot import slots")
	}
	return files.Import(a, r.Absorb)
}

// removeSlotsRequest names the command as the log has always stored it.
var removeSlotsRequest = kv.Request{Command: "depart", Access: kv.Write}

// RemoveSlots removes the keys of some ranges, with a DropKeys commit for each shard, and
// then commits a RemoveSlots. It returns the time of that last commit. The keys get no
// tombstones, and observers are not told.
func (s *Store) RemoveSlots(ranges slot.Set) (int64, error) {
	tx, value := s.NewTx(), commit.AppendRanges(nil, ranges)
	for i := range s.shards {
		err := tx.run(1<<i, s.limits.Load(), &removeSlotsRequest, func(tx *Tx) error {
			tx.shards = 1 << i
			tx.draft.Add(&commit.Effect{Op: commit.DropKeys, Kind: uint8(i), Value: value})
			s.dropKeys(i, ranges)
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	err := tx.run(allShards, s.limits.Load(), &removeSlotsRequest, func(tx *Tx) error {
		tx.shards, tx.moved = allShards, &commit.Effect{Op: commit.RemoveSlots, Value: value}
		tx.draft.Add(tx.moved)
		return nil
	})
	return tx.seen, err
}

// dropKeys removes one shard's keys in some ranges, and remembers no versions.
func (s *Store) dropKeys(shard int, ranges slot.Set) {
	for _, sp := range s.shards[shard].spaces.all() {
		sp.slabs.Each(func(r slab.Ref, rec slab.Record) {
			if ranges.HasKey(rec.Key()) {
				p := sp.locate(r)
				sp.remove(&p)
			}
		})
		s.finishChanges(sp)
	}
}

// applyMove is Apply for an ImportSlots, a DropKeys or a RemoveSlots.
func (r *Replay) applyMove(t int64, e *commit.Effect) error {
	switch e.Op {
	case commit.DropKeys:
		if e.Kind >= shardCount {
			return commit.ErrMalformed
		}
		r.store.dropKeys(int(e.Kind), e.Ranges())
		return nil
	case commit.ImportSlots:
		if err := r.importSlots(e.SlotImport()); err != nil {
			return err
		}
	}
	r.store.setRangeStates(r.store.rangeStates.After(t, e))
	return nil
}
