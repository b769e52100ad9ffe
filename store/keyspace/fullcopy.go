package keyspace

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// A full copy makes the store equal to a primary, and changes only the keys that differ. BeginCopy
// marks every record as stale, CopyKey takes the mark from each key that the primary has, and EndCopy
// removes the rest. The marks are in the records, so a copy takes no memory of its own.
//
// All three need a Verbatim transaction that writes, with Request.All.

// BeginCopy starts a full copy. The store has no position until EndCopy, and no key is marked as
// not followed. It needs an earlier Advance.
func (tx *Tx) BeginCopy() {
	tx.mustHoldAll()
	tx.link.next = kv.Position{}
	tx.addUpstream(commit.BeginCopy())
	tx.store.copying.Store(tx.link)
	tx.eachRecord(func(_ *shard, _ int, _ slab.Ref, rec slab.Record) { rec.SetStale(true) })
}

// Copying reports whether a full copy is under way. It takes no lock.
func (s *Store) Copying() bool { return s.copying.Load() != nil }

// CopyKey gives a key the value and deadline of the primary's entry, unless it has them.
func (tx *Tx) CopyKey(e *kv.Entry) error {
	if err := tx.store.CheckDatabase(e.DB); err != nil {
		return err
	}
	tx.Select(e.DB)
	var at location
	if !tx.find(&at, e.Key) || !tx.holds(&at, e) {
		if err := e.Check(); err != nil {
			return err
		}
		packed, large := unpack(e.Kind, e.Value)
		tx.put(&at, e.Kind, e.Deadline, packed, large)
	} else if at.rec.Deadline() != e.Deadline {
		tx.retime(&at, e.Deadline)
	}
	if at.rec.SetStale(false); e.Used != 0 {
		at.rec.SetUse(e.Used, e.Frequency)
	}
	return nil
}

// holds reports whether the key at a location has an entry's value.
func (tx *Tx) holds(at *location, e *kv.Entry) bool {
	if at.rec.Kind() != e.Kind {
		return false
	}
	whole := tx.whole(at.space, &at.spaceLocation)
	switch {
	case string(whole) == string(e.Value):
		return true
	case e.Check() != nil:
		return false
	case e.Kind == kv.Stream:
		return stream.EqualAsReplica(whole, e.Value)
	}
	return kinds.Equal(e.Kind, whole, e.Value)
}

// EndCopy removes the keys that the primary did not have, and gives the store a position. As they
// go in one commit, history keeps them for as long as it would after a flush. A database that keeps
// no key is flushed.
func (tx *Tx) EndCopy(p kv.Position) error {
	tx.mustHoldAll()
	if err := tx.store.CheckDatabase(p.DB); err != nil {
		return err
	}
	var keeps, loses [kv.MaxDatabases]bool
	var logged [kv.MaxDatabases]int
	tx.eachRecord(func(_ *shard, db int, _ slab.Ref, rec slab.Record) {
		if rec.Stale() {
			loses[db], logged[db] = true, logged[db]+len(rec.Key())+effectOverhead
		} else {
			keeps[db] = true
		}
	})
	size := 0
	for db := range keeps {
		if keeps[db] {
			size += logged[db]
		}
	}
	if err := tx.store.journal.Admit(size); err != nil {
		return err
	}
	for db := range keeps {
		if loses[db] && !keeps[db] {
			tx.flush(uint16(db))
		}
	}
	if size > 0 {
		tx.eachRecord(func(sh *shard, db int, r slab.Ref, rec slab.Record) {
			if rec.Stale() {
				at := sh.locate(db, r)
				tx.removeForPrimary(&at)
			}
		})
	}
	tx.addUpstream(commit.EndCopy(p))
	tx.store.copying.Store(nil)
	return nil
}

// eachRecord visits every key of all databases, overdue or not. visit may remove the key.
func (tx *Tx) eachRecord(visit func(sh *shard, db int, r slab.Ref, rec slab.Record)) {
	for i := range tx.store.shards {
		sh := &tx.store.shards[i]
		for db, sp := range sh.spaces.all() {
			sp.slabs.Each(func(r slab.Ref, rec slab.Record) { visit(sh, db, r, rec) })
		}
	}
}
