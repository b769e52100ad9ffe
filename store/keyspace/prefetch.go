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
		tx.prefetched += tx.store.prefetch(db, keys[:n], elements[:n])
		keys, elements = keys[n:], elements[n:]
	}
}

// prefetch returns a sum of what it read, so that the compiler keeps the reads.
func (s *Store) prefetch(db int, keys, elements [][]byte) (sum uint64) {
	var probes [prefetchBatch]struct {
		space   *space
		pos     index.Position
		rec     slab.Record
		element []byte
		large   value.Prefetcher
	}
	var held shardSet
	n := 0
	for k, key := range keys {
		i := shardOf(hashOf(key))
		if held&(1<<i) == 0 && !s.shards[i].mu.TryLock() {
			continue
		}
		held |= 1 << i
		if sp := s.shards[i].spaces.get(db); sp != nil {
			probes[n].space, probes[n].pos, probes[n].element = sp, index.PositionOf(s.seed, key), elements[k]
			n++
		}
	}
	defer s.unlock(held)
	if s.invalid.Load() || s.fence.Load() != nil {
		return 0
	}
	// Each loop is short and has no branch on the loads that may miss the cache.
	for i := range probes[:n] {
		p := &probes[i]
		sum += p.space.index.Touch(p.pos)
	}
	deep := false
	for i := range probes[:n] {
		p := &probes[i]
		if r := p.space.index.Find(p.pos, func(slab.Ref) bool { return true }); r != 0 {
			p.rec = p.space.slabs.Record(r)
			if large := p.space.slabs.Unpacked(r); large != nil && p.element != nil {
				p.large, _ = large.(value.Prefetcher)
				deep = true
			}
		} else {
			p.rec = p.space.slabs.LikelyNext()
		}
	}
	for i := range probes[:n] {
		if rec := probes[i].rec; rec != nil {
			sum += rec.Touch()
		}
	}
	for step := 0; deep && step < value.PrefetchSteps; step++ {
		for i := range probes[:n] {
			if p := &probes[i]; p.large != nil {
				sum += p.large.Prefetch(p.element, step)
			}
		}
	}
	return sum
}
