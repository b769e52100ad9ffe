package keyspace

import (
	"slices"

	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Rewind gives the database's keys the values that past has for them, and deletes each
// key in others that past does not have. A key in past that has expired by now counts
// as absent. Rewind returns how many keys differed.
//
// It changes nothing with dryRun, or if the changes do not all fit the limits and the
// journal. After a change, past must only be closed. It needs Request.All.
func (tx *Tx) Rewind(past *Replay, others [][]byte, dryRun bool) (int64, error) {
	tx.mustHoldAll()
	p := rewindPlan{cost: cost{tx: tx}}
	for i := range past.store.shards {
		if sp := past.store.shards[i].spaces.get(tx.db); sp != nil {
			sp.index.Each(func(_ index.Position, r slab.Ref) { p.compare(sp, r) })
		}
	}
	for _, key := range others {
		var at location
		if !past.Has(tx.db, key, tx.now) && tx.find(&at, key) {
			p.deletes = append(p.deletes, key)
			p.remove(at.rec)
			p.logged += len(key) + effectOverhead
		}
	}
	n := int64(len(p.puts) + len(p.deletes))
	if err := p.admit(); err != nil || dryRun {
		return n, err
	}
	tx.changes = slices.Grow(tx.changes, len(p.puts))
	for _, key := range p.deletes {
		tx.Delete(key)
	}
	for _, put := range p.puts {
		tx.adopt(put.space, put.ref)
	}
	return n, nil
}

type rewindPlan struct {
	cost
	puts    []pastRecord
	deletes [][]byte
}

type pastRecord struct {
	space *space
	ref   slab.Ref
}

// compare plans to restore a record of the past, if the present differs.
func (p *rewindPlan) compare(sp *space, r slab.Ref) {
	rec := sp.slabs.Record(r)
	if sp.expiredAt(r, rec, p.tx.now) {
		return
	}
	var at location
	found := p.tx.find(&at, rec.Key())
	if found {
		if at.rec.Version() == rec.Version() || at.rec.Kind() == rec.Kind() && at.rec.Deadline() == rec.Deadline() &&
			kinds.Equal(rec.Kind(), p.tx.liveWhole(at.space, at.ref), p.tx.liveWhole(sp, r)) {
			return
		}
	}
	p.puts = append(p.puts, pastRecord{sp, r})
	packed, large := sp.contents(&spaceLocation{ref: r, rec: rec})
	p.put(&at, found, rec.Deadline(), packed, large)
	p.logged += len(rec.Key()) + rec.ValueSize() + effectOverhead
	if rec.ValueSize() > maxCopySize {
		p.tooLarge = true
	}
}
