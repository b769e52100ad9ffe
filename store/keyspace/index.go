package keyspace

import (
	"math/bits"

	"github.com/yoredb/yore/internal/sys/mem"
)

// A position is a key's place in the order of an index: 30 bits of a seeded
// hash, at the top of the word.
type position uint32

// A cursor is a position, or endOfIndex.
type cursor uint64

const (
	positionMask = ^position(3)
	endOfIndex   = cursor(1 << 32)

	minSlots = 8
	maxSlots = mem.PageWords
	// longRun is more slots than chance puts in a row in a table that is half empty.
	longRun = 96
)

// A slot is a position above a ref, or zero if it is empty.
type slot = uint64

func makeSlot(pos position, r ref) slot { return slot(pos)<<32 | slot(r) }
func slotPosition(s slot) position      { return position(s>>32) & positionMask }
func slotRef(s slot) ref                { return ref(s & (1<<refBits - 1)) }

// An index maps positions to refs by extendible hashing: the top bits of a
// position pick a table, the next bits a slot, and collisions probe linearly.
//
// A table doubles up to one page and then splits in two, so no insert moves
// more than a page of slots. Every size keeps positions in rising order, so a
// walk that remembers only a position sees each lasting key exactly once,
// however the index changes in between. That is SCAN's guarantee.
type index struct {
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

func newIndex() index { return index{tables: []*table{newTable(minSlots, 0)}} }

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

func (x *index) table(pos position) *table { return x.tables[uint64(pos)>>(32-x.depth)] }

func (t *table) home(pos position) int { return int(pos << t.depth >> t.shift) }
func (t *table) next(i int) int        { return (i + 1) & (len(t.slots) - 1) }

// find returns the first ref at pos that match accepts, or zero.
func (x *index) find(pos position, match func(ref) bool) ref {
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

func (x *index) replace(pos position, old, r ref) {
	t := x.table(pos)
	t.slots[t.locate(makeSlot(pos, old))] = makeSlot(pos, r)
}

func (x *index) insert(pos position, r ref) {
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
func (x *index) grow(t *table, pos position) {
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

// remove shifts the rest of the run back over the hole, so that lookups never
// wade through tombstones.
func (x *index) remove(pos position, r ref) {
	t := x.table(pos)
	mask := len(t.slots) - 1
	hole := t.locate(makeSlot(pos, r))
	for i := t.next(hole); t.slots[i] != 0; i = t.next(i) {
		if home := t.home(slotPosition(t.slots[i])); (i-home)&mask >= (i-hole)&mask {
			t.slots[hole], hole = t.slots[i], i
		}
	}
	t.slots[hole] = 0
	if t.count--; t.count < len(t.slots)/8 && len(t.slots) > minSlots {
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
func (x *index) split(t *table, pos position) {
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

// walk visits the refs from a position on, about width slots' worth, and
// returns where to go on. visit must not change the index.
func (x *index) walk(from cursor, width int, visit func(position, ref)) cursor {
	t := x.table(position(from))
	first := t.home(position(from))
	width = min(width, len(t.slots)-first)
	step := cursor(1) << t.shift >> t.depth // the positions that share a home slot
	to := from&^(step-1) + cursor(width)*step
	// Slots of the range may have been pushed past it, up to the next empty one.
	for n, i := 0, first; n < len(t.slots) && (n < width || t.slots[i] != 0); n, i = n+1, t.next(i) {
		s := t.slots[i]
		if pos := slotPosition(s); s != 0 && from <= cursor(pos) && cursor(pos) < to {
			visit(pos, slotRef(s))
		}
	}
	return to
}

// each visits every ref. visit must not change the index.
func (x *index) each(visit func(position, ref)) {
	for at := cursor(0); at < endOfIndex; {
		at = x.walk(at, maxSlots, visit)
	}
}

func (x *index) release() {
	for _, t := range x.tables {
		t.release()
	}
	x.tables = nil
}
