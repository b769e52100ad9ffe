package keyspace

import (
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// prefetchBatch is how many lookups are overlapped: about as many cache misses as a
// core can have in flight.
const prefetchBatch = 32

// Prefetch pulls the index slots and records of keys into the processor's cache, so
// that the transactions that follow find them there. One at a time, each lookup
// waits for memory twice; side by side, the waits overlap. It changes nothing
// and passes over any shard that is busy.
//
// elements is as long as keys. Where it is not nil, that field or member of the
// key's collection is prefetched too.
func (tx *Tx) Prefetch(db int, keys, elements [][]byte) {
	for len(keys) > 1 {
		n := min(len(keys), prefetchBatch)
		tx.store.prefetch(db, keys[:n], elements[:n])
		keys, elements = keys[n:], elements[n:]
	}
}

func (s *Store) prefetch(db int, keys, elements [][]byte) {
	var (
		shards    [prefetchBatch]uint8
		positions [prefetchBatch]index.Position
		spaces    [prefetchBatch]*space // nil for a key that is passed over
		wanted    shardSet
	)
	for i, key := range keys {
		shards[i], positions[i] = uint8(shardOf(hashOf(key))), index.PositionOf(s.seed, key)
		wanted |= 1 << shards[i]
	}
	held := s.tryLock(wanted)
	defer s.unlock(held)
	if s.invalid.Load() || s.fence.Load() != nil {
		return
	}
	// Each loop is short, so that the processor runs far ahead of the loads that miss the cache.
	for i, shard := range shards[:len(keys)] {
		if held&(1<<shard) != 0 {
			spaces[i] = s.shards[shard].spaces.get(db)
		}
	}
	for i, sp := range spaces[:len(keys)] {
		if sp != nil {
			sp.index.Prefetch(positions[i])
		}
	}
	var collections [prefetchBatch]value.Prefetcher
	deep := false
	for i, sp := range spaces[:len(keys)] {
		if sp == nil {
			continue
		}
		if r := sp.index.Find(positions[i], func(slab.Ref) bool { return true }); r != 0 {
			if sp.slabs.Record(r).Prefetch(); elements[i] != nil {
				collections[i], _ = sp.slabs.Unpacked(r).(value.Prefetcher)
				deep = deep || collections[i] != nil
			}
		}
	}
	for step := 0; deep && step < value.PrefetchSteps; step++ {
		for i, large := range collections[:len(keys)] {
			if large != nil {
				large.Prefetch(elements[i], step)
			}
		}
	}
}

// tryLock locks those shards of a set that are free, and returns them.
func (s *Store) tryLock(set shardSet) shardSet {
	for i := range set.each() {
		if !s.shards[i].mu.TryLock() {
			set &^= 1 << i
		}
	}
	return set
}
