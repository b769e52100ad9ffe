// Package index is the hash index that finds a key's record in package slab.
// It stores part of each key's hash and never the key, so callers compare keys.
//
// Nothing here is safe for concurrent use. The caller holds its shard's lock.
package index

import (
	"hash/maphash"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// A Position is a key's place in the order of an index: 30 bits of a seeded
// hash, at the top of the word.
type Position uint32

// PositionOf returns the position of a key.
func PositionOf(seed maphash.Seed, key []byte) Position {
	return Position(maphash.Bytes(seed, key)) & positionMask
}

// A Cursor is where a walk goes on: a Position, or End.
type Cursor uint64

const (
	positionMask = ^Position(3)
	// End is the cursor after the last position.
	End = Cursor(1 << 32)

	// MinSlots is the size of the smallest table.
	MinSlots = 8
	// A table of pageSlots or more is made of whole pages, up to maxPages.
	pageSlots = mem.PageWords
	maxPages  = 4
	maxSlots  = maxPages * pageSlots
	// splitSlots is the size of each of the two tables that take the place of a full one.
	splitSlots = 3 * pageSlots
	// usualRun is more slots than most lookups probe.
	usualRun = 8
	// longRun is more slots than chance puts in a row in a table that is half empty.
	longRun = 96
	// maxRun is the same for a table that is about to grow. It also keeps either half of a full
	// table's positions from having more keys than splitSlots.
	maxRun = pageSlots / 4
)

// A slot is a position above a ref, or zero if it is empty.
type slot = uint64

func makeSlot(pos Position, r slab.Ref) slot { return slot(pos)<<32 | slot(r) }
func slotPosition(s slot) Position           { return Position(s>>32) & positionMask }
func slotRef(s slot) slab.Ref                { return slab.Ref(s & (1<<slab.RefBits - 1)) }

// An Index maps positions to refs by extendible hashing: the top bits of a
// position pick a table, the next bits a slot, and collisions probe linearly.
//
// A table doubles up to one page, gains a page at a time up to four, and then splits
// into two of three pages. So a large index is between 54% and 81% full, and no insert
// moves more than four pages of slots. Every size keeps positions in rising order, so a
// walk that remembers only a position sees each lasting key exactly once,
// however the index changes in between. That is SCAN's guarantee.
type Index struct {
	tables []*table // 1<<depth entries; a table of lesser depth has several in a row
	depth  uint8
}

type table struct {
	size  int // in slots
	count int
	depth uint8            // how many top bits all its positions share
	parts [maxPages][]slot // each is a mem.Page, unless the table is smaller than one
}

// New returns an empty index. It must be released.
func New() Index { return Index{tables: []*table{newTable(MinSlots, 0)}} }

func newTable(size int, depth uint8) *table {
	t := &table{size: size, depth: depth}
	if size < pageSlots {
		t.parts[0] = make([]slot, size)
	}
	for i := range size / pageSlots {
		t.parts[i] = mem.Get(true).Words()[:]
		clear(t.parts[i])
	}
	return t
}

func (t *table) release() {
	for _, part := range t.parts[:t.size/pageSlots] {
		mem.Put(mem.PageOf((*[pageSlots]slot)(part)))
	}
	*t = table{}
}

func (x *Index) table(pos Position) *table { return x.tables[uint64(pos)>>(32-x.depth)] }

func (t *table) at(i int) *slot { return &t.parts[uint(i)/pageSlots%maxPages][uint(i)%pageSlots] }

func (t *table) home(pos Position) int { return int(uint64(pos<<t.depth) * uint64(t.size) >> 32) }

func (t *table) next(i int) int {
	if i++; i == t.size {
		return 0
	}
	return i
}

// distance returns how many steps of next lead from one slot to another.
func (t *table) distance(from, to int) int {
	if to < from {
		to += t.size
	}
	return to - from
}

// Find returns the first ref at pos that match accepts, or zero.
func (x *Index) Find(pos Position, match func(slab.Ref) bool) slab.Ref {
	t := x.table(pos)
	for i := t.home(pos); ; i = t.next(i) {
		if s := *t.at(i); s == 0 || slotPosition(s) == pos && match(slotRef(s)) {
			return slotRef(s)
		}
	}
}

// locate returns where a slot that is in the table lies.
func (t *table) locate(s slot) int {
	for i := t.home(slotPosition(s)); *t.at(i) != 0; i = t.next(i) {
		if *t.at(i) == s {
			return i
		}
	}
	panic("store: a record is missing from its index")
}

// Replace points the entry of old, which must be at pos, to r.
func (x *Index) Replace(pos Position, old, r slab.Ref) {
	t := x.table(pos)
	*t.at(t.locate(makeSlot(pos, old))) = makeSlot(pos, r)
}

// Insert adds r at pos.
func (x *Index) Insert(pos Position, r slab.Ref) {
	t := x.table(pos)
	for ; t.count >= t.size*13/16; t = x.table(pos) {
		if t.size < maxSlots {
			t.resize(t.size + min(t.size, pageSlots))
		} else {
			x.split(t, pos, splitSlots)
		}
	}
	// Keys that come in the order of another index, as from a snapshot or a SCAN, pile up
	// in one corner. So do those that are left when a client keeps deleting the first of a SCAN.
	// Left to fill the table, they would take quadratic time.
	if passed := t.add(makeSlot(pos, r)); passed > longRun && (t.count < t.size/2 || passed > maxRun) {
		if t.size < pageSlots {
			t.resize(2 * t.size)
		} else {
			x.split(t, pos, t.size)
		}
	}
}

// add returns how many taken slots it passed.
func (t *table) add(s slot) (passed int) {
	i := t.home(slotPosition(s))
	for ; *t.at(i) != 0; passed++ {
		i = t.next(i)
	}
	*t.at(i) = s
	t.count++
	return passed
}

// Remove takes out r, which must be at pos. It shifts the rest of the run back over
// the hole, so that lookups never pass over tombstones.
func (x *Index) Remove(pos Position, r slab.Ref) {
	t := x.table(pos)
	hole := t.locate(makeSlot(pos, r))
	for i := t.next(hole); *t.at(i) != 0; i = t.next(i) {
		if s := *t.at(i); t.distance(t.home(slotPosition(s)), i) >= t.distance(hole, i) {
			*t.at(hole), hole = s, i
		}
	}
	*t.at(hole) = 0
	if t.count--; t.count < t.size/8 && t.size > MinSlots {
		t.resize(min(t.size/2, pageSlots))
	}
}

func (t *table) resize(size int) {
	fresh := newTable(size, t.depth)
	t.moveTo([2]*table{fresh, fresh})
	*t = *fresh
}

// moveTo adds each slot to the table for its half of t's positions, and releases t.
func (t *table) moveTo(halves [2]*table) {
	for _, part := range t.parts {
		for _, s := range part {
			if s != 0 {
				halves[slotPosition(s)<<t.depth>>31].add(s)
			}
		}
	}
	t.release()
}

// split replaces t, which holds pos, with two tables of a size, one bit deeper.
func (x *Index) split(t *table, pos Position, size int) {
	if t.depth == x.depth {
		doubled := make([]*table, 2*len(x.tables))
		for i := range doubled {
			doubled[i] = x.tables[i/2]
		}
		x.tables, x.depth = doubled, x.depth+1
	}
	halves := [2]*table{newTable(size, t.depth+1), newTable(size, t.depth+1)}
	span := 1 << (x.depth - t.depth)
	first := int(uint64(pos)>>(32-x.depth)) &^ (span - 1)
	for i := range span {
		x.tables[first+i] = halves[2*i/span]
	}
	t.moveTo(halves)
}

// Walk visits the refs from a position on, about width slots' worth, and
// returns where to go on. visit must not change the index.
func (x *Index) Walk(from Cursor, width int, visit func(Position, slab.Ref)) Cursor {
	t := x.table(Position(from))
	first := t.home(Position(from))
	width = min(width, t.size-first)
	span, size := End>>t.depth, Cursor(t.size)
	to := from&^(span-1) + (Cursor(first+width)*span+size-1)/size // the first position with a later home
	// Slots of the range may have been pushed past it, up to the next empty one.
	for n, i := 0, first; n < t.size && (n < width || *t.at(i) != 0); n, i = n+1, t.next(i) {
		s := *t.at(i)
		if pos := slotPosition(s); s != 0 && from <= Cursor(pos) && Cursor(pos) < to {
			visit(pos, slotRef(s))
		}
	}
	return to
}

// Each visits every ref. visit must not change the index.
func (x *Index) Each(visit func(Position, slab.Ref)) {
	for at := Cursor(0); at < End; {
		at = x.Walk(at, maxSlots, visit)
	}
}

// Release frees the tables. The index must not be used again.
func (x *Index) Release() {
	for _, t := range x.tables {
		t.release()
	}
	x.tables = nil
}

// Prefetch starts to load the slots that a Find at pos will probe first.
func (x *Index) Prefetch(pos Position) {
	t := x.table(pos)
	home := uint(t.home(pos))
	run := t.parts[home/pageSlots][home%pageSlots:]
	mem.Prefetch(run[:min(len(run), usualRun)])
}

// Len counts the entries, by visiting every table.
func (x *Index) Len() (n int) {
	for i, t := range x.tables {
		if i == 0 || t != x.tables[i-1] {
			n += t.count
		}
	}
	return n
}
