package keyspace

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Eviction keeps no list of keys. It ranks a sample, pools the best eighth, and
// evicts from the pool, passing over any key that has been used since.
//
// A small store is its own sample, and then LRU is exact: every key outside the
// pool was used later than those in it, and stays so. In a large store, each
// victim is among the least recently used eighth.
const (
	exactKeys  = 2048 // a store of up to this many keys is ranked whole
	sampleKeys = 1024
	poolShare  = 8
)

type evictor struct {
	sync.Mutex
	tx    Tx
	pool  []candidate // the next victim is last
	swept int64       // when it last looked for expired keys, in Unix milliseconds
}

// A candidate names a key without its bytes: no other key at that position was
// last used at that same time.
type candidate struct {
	rank  int64 // the lowest goes first
	used  int64
	pos   index.Position
	shard uint8
	db    uint16
}

var (
	evictRequest  = kv.Request{Command: "evicted", Access: kv.Write}
	sampleRequest = kv.Request{}
)

// shrink evicts until the store is within its limits, and reports whether it got there:
// by the time that it returns, another writer may have passed them again. Keys written
// after since are chosen last. The caller holds no lock.
func (s *Store) shrink(since int64) bool {
	e := &s.evictor
	e.Lock()
	defer e.Unlock()
	limits := s.limits.Load()
	e.tx.store, e.tx.NoWait = s, true // clients wait behind the evictor
	// Expired keys go before live ones. Deadlines are whole milliseconds, so
	// looking once in each is enough.
	if now := s.clock.Now() / nanosPerMilli; now > e.swept && s.keys.Load() <= exactKeys {
		e.swept = now
		s.sweepShards(&e.tx, exactKeys+1, func() {})
	}
	for s.over(limits) {
		if !limits.evicts || len(e.pool) == 0 && !e.refill(limits, since) {
			return false
		}
		c := e.pool[len(e.pool)-1]
		e.pool = e.pool[:len(e.pool)-1]
		if e.tx.run(1<<c.shard, limits, &evictRequest, c.evict) != nil {
			return false
		}
	}
	return true
}

func (c candidate) evict(tx *Tx) error {
	sh := &tx.store.shards[c.shard]
	sp := sh.spaces.get(int(c.db))
	if sp == nil || tx.store.passive.Load() {
		return nil
	}
	r := sp.index.Find(c.pos, func(r slab.Ref) bool { return sp.slabs.Record(r).Used() == c.used })
	if r == 0 {
		return nil
	}
	if at := sh.locate(int(c.db), r); kv.Passed(at.rec.Deadline(), tx.now) {
		tx.expire(&at)
	} else {
		tx.remove(&at, commit.Evict)
		sh.counts.evicted++
	}
	return nil
}

// refill ranks a new sample and reports whether it found a candidate.
func (e *evictor) refill(limits *activeLimits, since int64) bool {
	s := e.tx.store
	total := max(s.keys.Load(), 1)
	for i := range s.shards {
		err := e.tx.run(1<<i, limits, &sampleRequest, func(tx *Tx) error {
			for db, sp := range s.shards[i].spaces.all() {
				if sp.size.keys == 0 {
					continue
				}
				want := sp.size.keys
				if total > exactKeys {
					want = want*sampleKeys/total + 1
				}
				sp.sample(int(want), limits.Policy.Volatile(), func(pos index.Position, rec slab.Record) {
					rank := rank(limits.Policy, rec, tx.now, since)
					e.pool = append(e.pool, candidate{rank, rec.Used(), pos, uint8(i), uint16(db)})
				})
			}
			return nil
		})
		if err != nil {
			e.pool = e.pool[:0]
			return false
		}
	}
	slices.SortFunc(e.pool, func(a, b candidate) int { return cmp.Compare(a.rank, b.rank) })
	e.pool = e.pool[:(len(e.pool)+poolShare-1)/poolShare]
	slices.Reverse(e.pool)
	return len(e.pool) > 0
}

// sample visits about n records, chosen without regard to their use; with timed,
// only records that have a deadline.
func (sp *space) sample(n int, timed bool, visit func(index.Position, slab.Record)) {
	fromIndex := func(pos index.Position, r slab.Ref) {
		if rec := sp.slabs.Record(r); !timed || rec.Deadline() != 0 {
			n--
			visit(pos, rec)
		}
	}
	switch {
	case timed && sp.timed == 0:
	case int64(n) >= sp.size.keys:
		sp.index.Each(fromIndex)
	case timed && int64(sp.timed) < sp.size.keys/16:
		sp.sampleTimedPages(n, visit)
	default:
		for at := index.Cursor(rand.Uint32()); n > 0; at %= index.End {
			at = sp.index.Walk(at, max(n, index.MinSlots), fromIndex)
		}
	}
}

// sampleTimedPages finds rare deadlines by way of the pages that hold any.
func (sp *space) sampleTimedPages(n int, visit func(index.Position, slab.Record)) {
	pages := sp.slabs.PageCount()
	first := rand.IntN(pages)
	for i := 0; i < pages && n > 0; i++ {
		p := sp.slabs.Page((first + i) % pages)
		if p.Due == never {
			continue
		}
		before := n
		for slot := range p.Len() {
			if rec := p.Record(slot); rec.Deadline() != 0 {
				n--
				visit(index.PositionOf(sp.seed, rec.Key()), rec)
			}
		}
		if n == before {
			p.Due = never
		}
	}
}
