package keyspace

import (
	"math"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Sweeping finds expired keys without any memory per key. Every page and every
// space knows a time before which nothing in it is due, so a sweep reads only
// pages that may hold an expired key or field, and reads those in address order.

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
				records, fields := sweeper{tx, &s.shards[i], db}.run(limit, func([]byte) { expired++ })
				read, expired = read+records+fields, expired+fields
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

// Sweep removes every expired key and field of the database, and passes the name of each
// such key to removed. It needs Request.All.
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

// run goes on with the pass over the space, for about limit records and fields. It returns how many
// records it read and how many fields it removed. A limit that covers the space starts a new pass.
func (w sweeper) run(limit int, removed func(key []byte)) (read, fields int) {
	sp := w.shard.spaces.get(w.db)
	if sp == nil || !kv.Passed(sp.due, w.tx.now) || !w.tx.writes && w.tx.store.passive.Load() {
		return 0, 0
	}
	if sp.sweep.page == 0 || limit == math.MaxInt || int64(limit) > sp.size.keys && sp.timedHashes == 0 {
		sp.sweep = sweepState{due: never}
	}
	for ; sp.sweep.page < sp.slabs.PageCount(); sp.sweep.page++ {
		p := sp.slabs.Page(sp.sweep.page)
		if kv.Passed(p.Due, w.tx.now) {
			if read+fields >= limit {
				return read, fields
			}
			read += int(p.Len())
			fields += w.page(sp, uint32(sp.sweep.page), limit, removed)
		}
		sp.sweep.due = min(sp.sweep.due, sp.slabs.Page(sp.sweep.page).Due)
	}
	sp.due, sp.sweep = sp.sweep.due, sweepState{}
	return read, fields
}

// page removes the expired keys of one page, and about limit overdue fields of each hash. It works
// out when the page is next due, and returns how many fields it removed.
func (w sweeper) page(sp *space, number uint32, limit int, removed func(key []byte)) (fields int) {
	p, due := sp.slabs.Page(int(number)), int64(never)
	p.Due = never
	for slot := range p.Len() {
		r := slab.MakeRef(number, slot)
		rec := sp.slabs.Record(r) // a write may have moved the page's entry
		switch deadline := rec.Deadline(); {
		case rec.Dead() || deadline == 0 && !rec.TimedFields():
		case sp.expiredAt(r, rec, w.tx.now):
			at := w.shard.locate(w.db, r)
			removed(at.key)
			w.tx.expire(&at)
		case rec.TimedFields():
			fields += w.fields(sp, r, limit)
		default:
			due = min(due, deadline, never-1)
		}
	}
	sp.slabs.NoteDeadline(slab.MakeRef(number, 0), due)
	return fields
}

// fields removes about limit overdue fields of a hash, and notes its deadlines again.
func (w sweeper) fields(sp *space, r slab.Ref, limit int) (n int) {
	if rec := sp.slabs.Record(r); !kv.Passed(sp.fieldSpan(r, rec).First, w.tx.now) {
		sp.noteDeadlines(r, rec)
		return 0
	}
	for at := w.shard.locate(w.db, r); n < limit && w.tx.hasOverdueFields(&at); {
		n += w.tx.reclaimFields(&at)
	}
	return n
}
