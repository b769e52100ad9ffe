package keyspace

import (
	"errors"

	hashslot "github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// This file is how ranges of slots come from another store and leave for one. Their keys
// are in no commit: an arrival names files, and a departure names ranges.

// An importer is a Journal that has the files of arrivals.
type importer interface {
	// Import passes to take replays that have, between them, the keys of an arrival.
	Import(a *commit.SlotImport, take func(*Replay)) error
}

// RangeStates returns where the ranges stand, as of the last commit, without taking a lock.
// It returns nil while memory cannot be trusted.
func (s *Store) RangeStates() *commit.RangeStates {
	if s.suspect.Load() {
		return nil
	}
	return s.shown.Load()
}

// setPlaces needs every lock. A rebuild shows nothing until it is done.
func (s *Store) setPlaces(places *commit.RangeStates) {
	if s.places = places; s.shown.Load() != nil {
		s.shown.Store(places)
	}
}

// RangeStates returns where the ranges stand.
func (r *Replay) RangeStates() *commit.RangeStates { return r.store.places }

// SetRangeState says where some ranges stand.
func (r *Replay) SetRangeState(ranges hashslot.Set, place commit.RangeState) {
	r.store.setPlaces(r.store.places.With(ranges, func(p *commit.RangeState) { *p = place }))
}

// RangeStates returns where the ranges stand. It needs Request.All.
func (tx *Tx) RangeStates() *commit.RangeStates {
	tx.mustHoldAll()
	return tx.store.places
}

// RemovedVersions returns a version at or above the last of every absent key, and what is spent:
// see commit.Versions. It needs Request.All.
func (tx *Tx) RemovedVersions() (floor, spent uint64) {
	tx.mustHoldAll()
	floor = tx.store.floor.Load()
	for i := range tx.store.shards {
		for _, g := range tx.store.shards[i].graves.ring {
			floor = max(floor, g.Version)
		}
	}
	return floor, tx.store.spent
}

// ImportSlots takes in the keys that the journal has for an arrival, exactly as they were.
// The store must have none of those ranges. It needs Request.All.
func (tx *Tx) ImportSlots(a *commit.SlotImport) error {
	tx.mustWrite()
	tx.mustHoldAll()
	tx.shards = allShards
	r := Replay{store: tx.store}
	if err := r.arrive(a); err != nil {
		tx.Abandon()
		return err
	}
	tx.maxVersion, tx.moved = max(tx.maxVersion, r.maxVersion), a.Effect()
	tx.draft.Add(tx.moved)
	return nil
}

// arrive leaves the keys to the caller if the store has no journal.
func (r *Replay) arrive(a *commit.SlotImport) error {
	s := r.store
	for i := range s.shards {
		// A grave from an earlier stay would speak for the key's life elsewhere.
		s.shards[i].graves.level(&s.floor)
		for _, sp := range s.shards[i].spaces {
			if sp != nil && sp.capture != nil {
				sp.capture.late = sp.capture.late.Union(a.Ranges())
			}
		}
	}
	r.RestoreVersions(commit.Versions{MaxRemoved: a.MaxRemoved, MaxLost: a.MaxLost})
	if s.journal == nil {
		return nil
	}
	files, ok := s.journal.(importer)
	if !ok {
		return errors.New("the store's journal takes no arrivals")
	}
	return files.Import(a, r.Absorb)
}

// Beside returns an empty replay that keeps what this one keeps, for Absorb.
func (r *Replay) Beside() *Replay {
	other := NewReplay()
	other.Detail, other.window = r.Detail, r.window
	return other
}

// Absorb moves all keys here from another replay, which must then only be closed.
func (r *Replay) Absorb(other *Replay) {
	s := r.store
	for other.window.end != 0 && r.window.end > other.window.end {
		r.dropLastShard()
	}
	for i := range s.shards {
		for db, from := range other.store.shards[i].spaces {
			if from == nil || !r.window.has(uint64(i)) {
				continue
			}
			r.maxVersion = max(r.maxVersion, from.maxVersion)
			to := s.shards[i].spaces[db]
			if to == nil {
				to, from.reported = from, size{}
				s.shards[i].spaces[db], other.store.shards[i].spaces[db] = from, nil
			} else {
				to.merge(from)
			}
			s.settle(to)
		}
	}
	r.narrow()
}

// merge takes all of another space's records. That space must then only be released.
func (sp *space) merge(other *space) {
	sp.maxVersion = max(sp.maxVersion, other.maxVersion)
	sp.slabs.Merge(&other.slabs, sp.enter)
}

// enter indexes and counts a record that is in the slabs, in place of any with its key.
func (sp *space) enter(r slab.Ref) {
	rec := sp.slabs.Record(r)
	var p place
	if sp.find(&p, sp.seed, rec.Key()); p.rec != nil {
		sp.remove(&p)
	}
	sp.index.Insert(p.pos, r)
	sp.count(rec, +1)
	sp.noteDeadline(r, rec.Deadline())
}

var departRequest = kv.Request{Command: "depart", Access: kv.Write}

// RemoveSlots takes out the keys of some ranges, with a commit for each shard, and then
// commits their departure. They get no tombstones, and observers are not told. It
// returns the time of that last commit.
func (s *Store) RemoveSlots(ranges hashslot.Set) (int64, error) {
	tx, value := s.NewTx(), commit.AppendRanges(nil, ranges)
	for i := range s.shards {
		err := tx.run(1<<i, s.limits.Load(), &departRequest, func(tx *Tx) error {
			tx.shards = 1 << i
			tx.draft.Add(&commit.Effect{Op: commit.DropKeys, Kind: uint8(i), Value: value})
			s.shed(i, ranges)
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	err := tx.run(allShards, s.limits.Load(), &departRequest, func(tx *Tx) error {
		tx.shards, tx.moved = allShards, &commit.Effect{Op: commit.RemoveSlots, Value: value}
		tx.draft.Add(tx.moved)
		return nil
	})
	return tx.seen, err
}

func (s *Store) shed(shard int, ranges hashslot.Set) {
	for _, sp := range s.shards[shard].spaces {
		if sp == nil {
			continue
		}
		sp.slabs.Each(func(r slab.Ref, rec slab.Record) {
			if ranges.HasKey(rec.Key()) {
				p := sp.placeOf(r)
				sp.remove(&p)
			}
		})
		s.settle(sp)
	}
}

// applyMove is Apply for an Arrive, a Shed or a Depart.
func (r *Replay) applyMove(t int64, e *commit.Effect) error {
	switch e.Op {
	case commit.DropKeys:
		if e.Kind >= shardCount {
			return commit.ErrMalformed
		}
		r.store.shed(int(e.Kind), e.Ranges())
		return nil
	case commit.ImportSlots:
		if err := r.arrive(e.SlotImport()); err != nil {
			return err
		}
	}
	r.store.setPlaces(r.store.places.After(t, e))
	return nil
}

var walkRequest = kv.Request{Command: "walk"}

// Walk visits every live key of all databases, with one shard locked at a time, and
// calls between, if it is not nil, after each with none. An entry has no Value, and its
// bytes are valid only during the call. Walk returns the latest Tx.Seen.
func (s *Store) Walk(visit func(*kv.Entry), between func() error) (seen int64, err error) {
	tx := s.NewTx()
	var e kv.Entry
	for i := range s.shards {
		err := tx.run(1<<i, s.limits.Load(), &walkRequest, func(tx *Tx) error {
			for db, sp := range s.shards[i].spaces {
				if sp == nil {
					continue
				}
				sp.slabs.Each(func(_ slab.Ref, rec slab.Record) {
					if e = (kv.Entry{Meta: rec.Meta(), DB: db, Key: rec.Key()}); !e.ExpiredAt(tx.now) {
						visit(&e)
					}
				})
			}
			return nil
		})
		if err == nil && between != nil {
			err = between()
		}
		if seen = max(seen, tx.seen); err != nil {
			return seen, err
		}
	}
	return seen, nil
}

// Touch gives a key the recency that an entry has, if that is later.
func (r *Replay) Touch(e *kv.Entry) {
	if at := r.siteOf(e.DB, e.Key); at.rec != nil && e.Used >= at.rec.Used() {
		at.rec.SetUse(e.Used, e.Frequency)
	}
}
