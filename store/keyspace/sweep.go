package keyspace

import (
	"math"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Sweeping finds expired keys without any memory per key. Every page and every
// space knows a time before which nothing in it is due, so a sweep reads only
// pages that may hold an expired key, and reads those in address order.

const (
	// sweepBatch is about how many records of a space are read under one hold
	// of its lock.
	sweepBatch = 512
	// sweepRounds is how many times one call of Sweep goes round the shards.
	sweepRounds = 2
	// sweepMinShare is the least share of expired keys, one in this many, that
	// makes a further round worth its while.
	sweepMinShare = 20
)

// sweepState is how far a pass over a space's pages has come.
type sweepState struct {
	page int
	due  int64 // the earliest deadline behind it, or set since it began
}

var sweepRequest = kv.Request{Command: "expired", Access: kv.Write}

// Sweep removes expired keys of all databases, a few at a time under each lock,
// and does a bounded amount of work. It reports whether it was still finding
// many when it stopped.
func (s *Store) Sweep() (more bool) {
	tx := s.NewTx()
	var timeSlice sched.TimeSlice
	for range sweepRounds {
		if read, expired := s.sweepShards(tx, sweepBatch, timeSlice.Yield); expired*sweepMinShare <= read {
			return false
		}
	}
	return true
}

// sweepShards reads about limit records of each space. A store that cannot write
// is left alone; its expired keys stay hidden. between is called with no shard locked.
func (s *Store) sweepShards(tx *Tx, limit int, between func()) (read, expired int) {
	for i := range s.shards {
		err := tx.run(1<<i, s.limits.Load(), &sweepRequest, func(tx *Tx) error {
			for db := range s.shards[i].spaces.all() {
				read += sweeper{tx, &s.shards[i], db}.run(limit, func([]byte) { expired++ })
			}
			return nil
		})
		if err != nil {
			return 0, 0
		}
		if read > 0 {
			between()
		}
	}
	return read, expired
}

// Sweep removes every expired key of the database and passes its name to
// removed. It needs Request.All.
func (tx *Tx) Sweep(removed func(key []byte)) {
	tx.mustWrite()
	tx.mustHoldAll()
	for i := range tx.store.shards {
		sweeper{tx, &tx.store.shards[i], tx.db}.run(math.MaxInt, removed)
	}
}

// A sweeper removes the expired keys of one space, inside a transaction that holds its shard.
type sweeper struct {
	tx    *Tx
	shard *shard
	db    int
}

// run goes on with the pass over the space, for about limit records, and
// returns how many it read. A limit that covers the space starts a new pass.
func (w sweeper) run(limit int, removed func(key []byte)) (read int) {
	sp := w.shard.spaces.get(w.db)
	if sp == nil || !kv.Passed(sp.due, w.tx.now) {
		return 0
	}
	if sp.sweep.page == 0 || int64(limit) > sp.size.keys {
		sp.sweep = sweepState{due: never}
	}
	for ; sp.sweep.page < sp.slabs.PageCount(); sp.sweep.page++ {
		p := sp.slabs.Page(sp.sweep.page)
		if kv.Passed(p.Due, w.tx.now) {
			if read >= limit {
				return read
			}
			read += int(p.Len())
			w.page(uint32(sp.sweep.page), removed)
		}
		sp.sweep.due = min(sp.sweep.due, p.Due)
	}
	sp.due, sp.sweep = sp.sweep.due, sweepState{}
	return read
}

// page removes the expired keys of one page, and works out when its next is due.
func (w sweeper) page(number uint32, removed func(key []byte)) {
	p := w.shard.spaces.get(w.db).slabs.Page(int(number))
	p.Due = never
	for slot := range p.Len() {
		rec := p.Record(slot)
		switch deadline := rec.Deadline(); {
		case rec.Dead() || deadline == 0:
		case kv.Passed(deadline, w.tx.now):
			at := w.shard.locate(w.db, slab.MakeRef(number, slot))
			removed(at.key)
			w.tx.expire(&at)
		default:
			p.Due = min(p.Due, deadline, never-1)
		}
	}
}
