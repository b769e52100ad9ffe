package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Swap exchanges the keys of two databases. Unlike Redis's SWAPDB it takes time in
// proportion to their data: it is a flush of each and a write of every key, so each
// name gets a new version and keeps an unbroken history. It needs Request.All.
func (tx *Tx) Swap(a, b int) error {
	tx.mustHoldAll()
	defer tx.Select(tx.db)
	if a == b {
		return nil
	}
	var from [2][]*space
	var logged int64
	tooLarge := false
	for side, db := range [...]int{a, b} {
		for i := range tx.store.shards {
			if sp := tx.store.shards[i].spaces.get(db); sp != nil {
				from[side], logged = append(from[side], sp), logged+sp.size.bytes
				tooLarge = tooLarge || sp.holdsLargerThan(maxCopySize)
			}
		}
	}
	if tooLarge {
		return kv.ErrTooLargeToCopy
	}
	if err := tx.store.journal.Admit(int(logged)); err != nil {
		return err
	}
	tx.flush(uint16(a))
	tx.flush(uint16(b))
	for side, db := range [...]int{b, a} {
		tx.Select(db)
		for _, sp := range from[side] {
			sp.index.Each(func(_ index.Position, r slab.Ref) { tx.adopt(sp, r) })
		}
	}
	return nil
}

func (sp *space) holdsLargerThan(size int) (found bool) {
	if sp.size.bytes > int64(size) {
		sp.index.Each(func(_ index.Position, r slab.Ref) { found = found || sp.slabs.Record(r).ValueSize() > size })
	}
	return found
}

// adopt writes a record of a space that is no part of the store, unless it has
// expired. A collection is taken over, not copied, unless a snapshot still needs it.
func (tx *Tx) adopt(sp *space, r slab.Ref) {
	from := spaceLocation{ref: r, rec: sp.slabs.Record(r)}
	if sp.expiredAt(r, from.rec, tx.ExpiryTime()) {
		return
	}
	packed, large := tx.withoutOverdue(sp, &from)
	if large != nil && sp.snapshot != nil {
		packed, large = unpack(from.rec.Kind(), large.AppendWhole(nil))
	}
	var to location
	tx.find(&to, from.rec.Key())
	tx.put(&to, from.rec.Kind(), from.rec.Deadline(), packed, large)
}
