package keyspace

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
)

// A command works on a collection through a cell, which the transaction lends it
// until End. Then each cell that was changed is stored and logged, and its key
// deleted if it has become empty. While a command has a cell from Edit or
// Replace, it must not use that key in any other way.
//
// These methods are for Yore's server: the types that fill a cell are internal.

type leaseMode uint8

const (
	reading leaseMode = iota
	editing
	replacing
)

type lease struct {
	value.Cell
	tx   *Tx
	at   location
	kind kv.Kind
	mode leaseMode
}

// leases are a transaction's cells. Those past lent wait to be used again.
type leases struct {
	all     []*lease
	lent    int
	writing []*lease
	// edited finds leases from Edit once there are too many to look through.
	edited map[dbKey]*lease
}

func (tx *Tx) lend(kind kv.Kind, mode leaseMode) *lease {
	ls := &tx.leases
	if ls.lent == len(ls.all) {
		l := &lease{tx: tx}
		l.Owner = l
		ls.all = append(ls.all, l)
	}
	l := ls.all[ls.lent]
	ls.lent++
	l.kind, l.mode = kind, mode
	if mode != reading {
		tx.mustWrite()
		ls.writing = append(ls.writing, l)
	}
	return l
}

// open points the lease at a key's collection, if there is one.
func (l *lease) open(key []byte) (*value.Cell, error) {
	if l.tx.use(&l.at, key) {
		if l.at.rec.Kind() != l.kind {
			l.at = location{}
			return nil, kv.ErrWrongType
		}
		if l.at.rec.TimedFields() && l.tx.hasOverdueFields(&l.at) && l.tx.mayReclaim(key) {
			l.tx.reclaimFields(&l.at)
		}
		l.load()
	}
	return &l.Cell, nil
}

// load points the cell at the value of the lease's key.
func (l *lease) load() {
	if l.Reset(l.at.space.contents(&l.at.spaceLocation)); l.at.rec.TimedFields() {
		l.Now = l.tx.ExpiryTime() / nanosPerMilli
	}
}

// Read lends the collection at key, for reading. An absent key gives an empty cell.
func (tx *Tx) Read(key []byte, kind kv.Kind) (*value.Cell, error) {
	return tx.lend(kind, reading).open(key)
}

// Edit lends the collection at key, to be changed or created. It keeps its
// deadline. The same key gives the same cell.
func (tx *Tx) Edit(key []byte, kind kv.Kind) (*value.Cell, error) {
	ls := &tx.leases
	if l := ls.editing(tx.db, key); l != nil && l.kind == kind {
		return &l.Cell, nil
	}
	l := tx.lend(kind, editing)
	cell, err := l.open(key)
	if err == nil && len(ls.writing) > fewLeases {
		if ls.edited == nil {
			ls.edited = make(map[dbKey]*lease)
		}
		ls.edited[dbKey{tx.db, string(key)}] = l
	}
	return cell, err
}

const fewLeases = 8

func (ls *leases) editing(db int, key []byte) *lease {
	for _, l := range ls.writing[:min(len(ls.writing), fewLeases)] {
		if l.mode == editing && l.at.shard != nil && l.at.db == db && string(l.at.key) == string(key) {
			return l
		}
	}
	if ls.edited == nil {
		return nil
	}
	return ls.edited[dbKey{db, string(key)}]
}

// Replace lends an empty cell, whose contents will replace whatever key holds, and
// its deadline. Until End, Read still gives the old value. If the cell stays empty
// the key is deleted.
func (tx *Tx) Replace(key []byte, kind kv.Kind) *value.Cell {
	l := tx.lend(kind, replacing)
	tx.find(&l.at, key)
	return &l.Cell
}

// Peek lends key's value for reading, whatever its kind, without counting as a use.
// A string is in Packed. size is the memory that the key counts for.
func (tx *Tx) Peek(key []byte) (kind kv.Kind, cell *value.Cell, size int64) {
	l := tx.lend(kv.None, reading)
	if !tx.lookup(&l.at, key) {
		return kv.None, &l.Cell, 0
	}
	l.load()
	return l.at.rec.Kind(), &l.Cell, memoryOf(l.at.rec)
}

// WillChange implements value.Owner. A packed collection is changed in a copy, but
// a large one in place: a snapshot must have it first, and a panic must be noticed.
func (l *lease) WillChange() {
	switch {
	case l.mode == reading:
		panic("store: a collection that was lent for reading was changed")
	case l.Large == nil:
	case l.at.space.snapshot != nil:
		l.tx.reviseCell(&l.at, l.kind, l.at.rec.Deadline(), nil, l.Large)
	default:
		l.tx.markChanged(&l.at)
	}
}

// End ends a command: it takes back the cells that were lent, and stores their
// changes. Begin, and the end of the transaction, do so too.
func (tx *Tx) End() {
	if tx.leases.lent == 0 {
		return
	}
	for _, l := range tx.leases.writing {
		if l.Changed() || l.mode == replacing {
			l.save()
		}
	}
	tx.leases.reset()
}

func (ls *leases) reset() {
	for _, l := range ls.all[:ls.lent] {
		l.Reset(nil, nil)
		l.at = location{}
	}
	const keep = 4
	if ls.lent > keep {
		ls.all = append([]*lease(nil), ls.all[:keep]...)
	}
	ls.lent, ls.writing, ls.edited = 0, recycle(ls.writing), nil
}

func (l *lease) save() {
	tx, at := l.tx, &l.at
	at.space = at.shard.spaces.get(at.db) // another cell may have opened it
	var fields hash.Span
	if l.kind == kv.Hash {
		fields = hash.Of(&l.Cell).Span()
	}
	switch {
	case l.Empty(), kv.Passed(fields.End(), tx.ExpiryTime()):
		if at.rec != nil {
			if l.mode == editing {
				tx.step(kv.Emptied, at)
			}
			tx.remove(at, commit.Delete)
		}
	case l.mode == replacing || at.rec == nil:
		tx.put(at, l.kind, tx.resolve(at, kv.NoDeadline), l.Packed, l.Large)
	default:
		tx.reviseCell(at, l.kind, at.rec.Deadline(), l.Packed, l.Large)
		patch := l.Patch
		if fields.Timed() {
			tx.scratch = hash.Of(&l.Cell).AppendPatch(tx.scratch[:0])
			patch = tx.scratch
		}
		tx.log(at, commit.Patch, patch)
	}
}
