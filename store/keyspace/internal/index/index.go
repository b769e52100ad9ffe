// Package index is the hash index that finds a key's record in package slab.
// It stores part of each key's hash and never the key, so callers compare keys.
//
// Nothing here is safe for concurrent use. The caller holds its shard's lock.
package index

import (
	"hash/maphash"
	"math/bits"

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
	maxSlots = mem.PageWords
	// longRun is more slots than chance puts in a row in a table that is half empty.
	longRun = 96
)

// A slot is a position above a ref, or zero if it is empty.
type slot = uint64

func makeSlot(pos Position, r slab.Ref) slot { return slot(pos)<<32 | slot(r) }
func slotPosition(s slot) Position           { return Position(s>>32) & positionMask }
func slotRef(s slot) slab.Ref                { return slab.Ref(s & (1<<slab.RefBits - 1)) }

// An Index maps positions to refs by extendible hashing: the top bits of a
// position pick a table, the next bits a slot, and collisions probe linearly.
//
// A table doubles up to one page and then splits in two, so no insert moves
// more than a page of slots. Every size keeps positions in rising order, so a
// walk that remembers only a position sees each lasting key exactly once,
// however the index changes in between. That is SCAN's guarantee.
type Index struct {
	tables []*table // 1<<depth entries; a table of lesser depth has several in a row
	depth  uint8
}

type table struct {
	slots []slot
	page  *mem.Page // holds slots at full size
	count int
	depth uint8 // how many top bits all its positions share
	shift uint8 // 32 - log2(len(slots))
}

// New returns an empty index. It must be released.
func New() Index { return Index{tables: []*table{newTable(MinSlots, 0)}} }

func newTable(size int, depth uint8) *table {
	t := &table{depth: depth, shift: uint8(32 - bits.TrailingZeros(uint(size)))}
	if size < maxSlots {
		t.slots = make([]slot, size)
		return t
	}
	t.page = mem.Get(true)
	t.slots = t.page.Words()[:]
	clear(t.slots)
	return t
}

func (t *table) release() {
	if t.page != nil {
		mem.Put(t.page)
	}
	t.slots, t.page = nil, nil
}

func (x *Index) table(pos Position) *table { return x.tables[uint64(pos)>>(32-x.depth)] }

func (t *table) home(pos Position) int { return int(pos << t.depth >> t.shift) }
func (t *table) next(i int) int        { return (i + 1) & (len(t.slots) - 1) }

// Find returns the first ref at pos that match accepts, or zero.
func (x *Index) Find(pos Position, match func(slab.Ref) bool) slab.Ref {
	t := x.table(pos)
	for i := t.home(pos); t.slots[i] != 0; i = t.next(i) {
		if s := t.slots[i]; slotPosition(s) == pos && match(slotRef(s)) {
			return slotRef(s)
		}
	}
	return 0
}

// locate returns where a slot that is in the table lies.
func (t *table) locate(s slot) int {
	for i := t.home(slotPosition(s)); t.slots[i] != 0; i = t.next(i) {
		if t.slots[i] == s {
			return i
		}
	}
	panic("store: a record is missing from its index")
}

// Replace points the entry of old, which must be at pos, to r.
func (x *Index) Replace(pos Position, old, r slab.Ref) {
	t := x.table(pos)
	t.slots[t.locate(makeSlot(pos, old))] = makeSlot(pos, r)
}

// Insert adds r at pos.
func (x *Index) Insert(pos Position, r slab.Ref) {
	t := x.table(pos)
	for ; t.count >= len(t.slots)*13/16; t = x.table(pos) {
		x.grow(t, pos)
	}
	// Keys that come in the order of another index, as from a snapshot or a SCAN, pile up
	// in one corner. Left to fill the table, they would take quadratic time.
	if passed := t.add(makeSlot(pos, r)); passed > longRun && t.count < len(t.slots)/2 {
		x.grow(t, pos)
	}
}

// grow gives the positions around pos, which t holds, twice the room.
func (x *Index) grow(t *table, pos Position) {
	if len(t.slots) < maxSlots {
		t.resize(2 * len(t.slots))
	} else {
		x.split(t, pos)
	}
}

// add returns how many taken slots it passed.
func (t *table) add(s slot) (passed int) {
	i := t.home(slotPosition(s))
	for ; t.slots[i] != 0; passed++ {
		i = t.next(i)
	}
	t.slots[i] = s
	t.count++
	return passed
}

// Remove takes out r, which must be at pos. It shifts the rest of the run back over
// the hole, so that lookups never pass over tombstones.
func (x *Index) Remove(pos Position, r slab.Ref) {
	t := x.table(pos)
	mask := len(t.slots) - 1
	hole := t.locate(makeSlot(pos, r))
	for i := t.next(hole); t.slots[i] != 0; i = t.next(i) {
		if home := t.home(slotPosition(t.slots[i])); (i-home)&mask >= (i-hole)&mask {
			t.slots[hole], hole = t.slots[i], i
		}
	}
	t.slots[hole] = 0
	if t.count--; t.count < len(t.slots)/8 && len(t.slots) > MinSlots {
		t.resize(len(t.slots) / 2)
	}
}

func (t *table) resize(size int) {
	fresh := newTable(size, t.depth)
	for _, s := range t.slots {
		if s != 0 {
			fresh.add(s)
		}
	}
	t.release()
	*t = *fresh
}

// split replaces t, which holds pos, with two tables one bit deeper.
func (x *Index) split(t *table, pos Position) {
	if t.depth == x.depth {
		doubled := make([]*table, 2*len(x.tables))
		for i := range doubled {
			doubled[i] = x.tables[i/2]
		}
		x.tables, x.depth = doubled, x.depth+1
	}
	halves := [2]*table{newTable(maxSlots, t.depth+1), newTable(maxSlots, t.depth+1)}
	for _, s := range t.slots {
		if s != 0 {
			halves[slotPosition(s)<<t.depth>>31].add(s)
		}
	}
	span := 1 << (x.depth - t.depth)
	first := int(uint64(pos)>>(32-x.depth)) &^ (span - 1)
	for i := range span {
		x.tables[first+i] = halves[2*i/span]
	}
	t.release()
}

// Walk visits the refs from a position on, about width slots' worth, and
// returns where to go on. visit must not change the index.
func (x *Index) Walk(from Cursor, width int, visit func(Position, slab.Ref)) Cursor {
	t := x.table(Position(from))
	first := t.home(Position(from))
	width = min(width, len(t.slots)-first)
	step := Cursor(1) << t.shift >> t.depth // the positions that share a home slot
	to := from&^(step-1) + Cursor(width)*step
	// Slots of the range may have been pushed past it, up to the next empty one.
	for n, i := 0, first; n < len(t.slots) && (n < width || t.slots[i] != 0); n, i = n+1, t.next(i) {
		s := t.slots[i]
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
	home := t.home(pos)
	mem.Prefetch(t.slots[home:min(home+5, len(t.slots))])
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
