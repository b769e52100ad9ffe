package keyspace

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/stream"
)

// Meta describes key without counting as a use of it. If this transaction has
// changed the key, the times that wait for the commit read as Now.
func (tx *Tx) Meta(key []byte) kv.Meta {
	var at location
	if !tx.lookup(&at, key) {
		return kv.Meta{}
	}
	m := at.rec.Meta()
	if at.rec.Pending() {
		m.Updated = tx.now
	}
	if m.Created == 0 {
		m.Created = tx.now
	}
	m.Frequency = decayed(m.Frequency, m.Used, tx.now)
	return m
}

// Version returns key's version, or 0 if it is absent. It counts as neither a use
// nor a hit.
func (tx *Tx) Version(key []byte) uint64 {
	var at location
	if !tx.find(&at, key) {
		return 0
	}
	return at.rec.Version()
}

// Kind returns what key holds, or None. It counts as neither a use nor a hit.
func (tx *Tx) Kind(key []byte) kv.Kind {
	var at location
	if !tx.find(&at, key) {
		return kv.None
	}
	return at.rec.Kind()
}

// Touch makes key the most recently used and reports whether it exists.
func (tx *Tx) Touch(key []byte) bool {
	var at location
	return tx.use(&at, key)
}

// Delete removes key and returns the version of its tombstone, or 0 if it was absent.
func (tx *Tx) Delete(key []byte) uint64 {
	tx.mustWrite()
	var at location
	if !tx.find(&at, key) {
		return 0
	}
	if tx.link != nil {
		return tx.removeForPrimary(&at)
	}
	return tx.remove(&at, commit.Delete)
}

// maxCopySize is the memory of the largest collection that is logged whole,
// as a copy is.
const maxCopySize = 2<<30 - 1

// Copy gives the key dst in database db the value and deadline of src, replacing
// what was there, and reports whether src exists.
func (tx *Tx) Copy(src []byte, db int, dst []byte) (bool, error) { return tx.copy(src, db, dst, false) }

// Move is Copy that also deletes src. Moving a key onto itself changes nothing.
func (tx *Tx) Move(src []byte, db int, dst []byte) (bool, error) { return tx.copy(src, db, dst, true) }

func (tx *Tx) copy(src []byte, db int, dst []byte, move bool) (bool, error) {
	if db == tx.db && string(src) == string(dst) {
		return tx.Touch(src), nil
	}
	var from, to location
	if !tx.find(&from, src) {
		return false, nil
	}
	defer tx.Select(tx.db)
	tx.Select(db)
	tx.find(&to, dst)
	switch {
	case move && tx.canRefer(&from, &to):
		tx.refer(&from, &to)
		return true, nil
	case from.rec.ValueSize() > maxCopySize:
		return true, kv.ErrTooLargeToCopy
	default:
		kind := from.rec.Kind()
		packed, large := from.space.contents(&from.spaceLocation)
		if large != nil && !move {
			packed, large = unpack(kind, large.AppendWhole(nil))
		}
		tx.put(&to, kind, from.rec.Deadline(), packed, large)
	}
	if move {
		tx.remove(&from, commit.Delete)
	}
	return true, nil
}

// unpack returns a whole value in the form that its size calls for.
func unpack(kind kv.Kind, whole []byte) (packed []byte, large value.Large) {
	if kind != kv.String {
		if large = kinds.Type(kind).Unpack(whole); large != nil {
			return nil, large
		}
	}
	return whole, nil
}

// Put writes an entry's kind, value, deadline and recency as the next version
// of its key, in the entry's database. An entry that has expired is left out, and so are overdue fields.
func (tx *Tx) Put(e *kv.Entry) error {
	if err := e.Check(); err != nil {
		return err
	}
	live := *e
	if e = &live; !kv.DropOverdue(e, tx.ExpiryTime()) {
		return nil
	}
	if err := tx.store.CheckDatabase(e.DB); err != nil {
		return err
	}
	if fields, _ := kv.FieldSpan(e); fields.Timed() { // Check has read a stored value
		if err := tx.CheckFieldDeadlines(); err != nil {
			return err
		}
	}
	if e.Kind == kv.Stream && tx.store.Format() < format.V2 {
		e.Value = stream.WithoutActiveTimes(e.Value)
	}
	defer tx.Select(tx.db)
	tx.Select(e.DB)
	var at location
	tx.find(&at, e.Key)
	packed, large := unpack(e.Kind, e.Value)
	tx.put(&at, e.Kind, e.Deadline, packed, large)
	if e.Used != 0 {
		at.rec.SetUse(e.Used, e.Frequency)
	}
	return nil
}

// Flush empties the database. It needs Request.All.
func (tx *Tx) Flush() { tx.flush(uint16(tx.db)) }

// FlushAll empties every database. It needs Request.All.
func (tx *Tx) FlushAll() { tx.flush(commit.AllDatabases) }

func (tx *Tx) flush(which uint16) {
	tx.mustWrite()
	tx.mustHoldAll()
	s := tx.store
	tx.shards = allShards
	tx.draft.Add(&commit.Effect{Op: commit.Flush, DB: which, Version: s.maxLost})
	s.flushEach(which, s.clock.Next(), s.maxLost, func(sp *space) {
		tx.markSpaceChanged(sp)
		tx.maxVersion = max(tx.maxVersion, max(sp.maxVersion, s.maxLost)+1)
	})
}

// flushEach flushes one database, or commit.AllDatabases, in every shard.
func (s *Store) flushEach(which uint16, t int64, maxLost uint64, detached func(*space)) {
	for i := range s.shards {
		sh := &s.shards[i]
		if which == commit.AllDatabases {
			for db := range sh.spaces.all() {
				detached(s.flush(sh, db, t, maxLost))
			}
		} else if sp := s.flush(sh, int(which), t, maxLost); sp != nil {
			detached(sp)
		}
	}
}

// Inspect returns what is known of key, and its value if it is a string. Unlike
// Meta and Get it counts as neither a use nor a hit.
//
// Created and Updated are 0 where they will be the time of this transaction's
// commit. An absent key has only a Version: that of its tombstone, if this
// transaction deleted it.
func (tx *Tx) Inspect(key []byte) (m kv.Meta, value []byte) {
	var at location
	if !tx.find(&at, key) {
		if version, serial := at.shard.removed.last(at.keyID(), &tx.store.maxRemoved); serial == at.shard.serial {
			m.Version = version
		}
		return m, nil
	}
	if m = at.rec.Meta(); at.rec.Pending() {
		m.Updated = 0
	}
	if m.Kind == kv.String {
		value = at.rec.Value()
	}
	return m, value
}
