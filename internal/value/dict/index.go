package dict

// An index finds entries by hash. It is extendible hashing: the top bits of a hash
// choose a table, and the bottom bits a slot in it, with linear probing. A table
// that is full at maxSlots splits in two by one more top bit, and sparse halves
// merge again, so no change rehashes more than two tables.
//
//	directory  00 ─┬─ table of depth 1
//	           01 ─┘
//	           10 ─── table of depth 2
//	           11 ─── table of depth 2
type index struct {
	directory []*table // 1<<depth of them, or none
	depth     uint8
	deepest   int // how many tables have that depth
	slots     int // in all tables
}

type table struct {
	slots []slot // a power of two, at most 7/8 of them used
	used  int
	depth uint8 // how many top bits its hashes share
}

const (
	minSlots = 8
	maxSlots = 2048
)

// A slot holds a hash above an entry's number plus one. With the hash at hand,
// probing and rehashing do not touch the entries.
type slot uint64

const free slot = 0

func makeSlot(hash uint32, entry int) slot { return slot(hash)<<32 | slot(entry+1) }
func (s slot) hash() uint32                { return uint32(s >> 32) }
func (s slot) entry() int                  { return int(uint32(s)) - 1 }

func (t *table) home(hash uint32) int { return int(hash) & (len(t.slots) - 1) }
func (t *table) next(p int) int       { return (p + 1) & (len(t.slots) - 1) }

// seek returns the first place that holds s, probing from the home of hash.
func (t *table) seek(hash uint32, s slot) int {
	p := t.home(hash)
	for t.slots[p] != s {
		p = t.next(p)
	}
	return p
}

func (t *table) put(s slot) {
	t.slots[t.seek(s.hash(), free)] = s
	t.used++
}

// take closes the gap that s leaves, so that there are no tombstones.
func (t *table) take(s slot) {
	gap, mask := t.seek(s.hash(), s), len(t.slots)-1
	for p := t.next(gap); t.slots[p] != free; p = t.next(p) {
		if (p-t.home(t.slots[p].hash()))&mask >= (p-gap)&mask {
			t.slots[gap], gap = t.slots[p], p
		}
	}
	t.slots[gap] = free
	t.used--
}

func (x *index) size() int { return 8 * (x.slots + len(x.directory)) }

func (x *index) tableFor(hash uint32) *table { return x.directory[hash>>(32-x.depth)] }

func (x *index) add(s slot) {
	if x.directory == nil {
		x.directory = make([]*table, 1)
		x.install(0, 0, minSlots)
	}
	hash := s.hash()
	if t := x.tableFor(hash); t.used >= len(t.slots)/8*7 {
		if len(t.slots) < maxSlots {
			x.install(hash, t.depth, 2*len(t.slots))
		} else {
			x.split(hash, t)
		}
		x.drain(t)
	}
	x.tableFor(hash).put(s)
}

func (x *index) renumber(s slot, entry int) {
	t := x.tableFor(s.hash())
	t.slots[t.seek(s.hash(), s)] = makeSlot(s.hash(), entry)
}

func (x *index) remove(s slot) {
	hash := s.hash()
	t := x.tableFor(hash)
	t.take(s)
	if t.used >= len(t.slots)/4 {
		return
	}
	if twin := x.tableFor(hash ^ lastBit(t.depth)); twin != t && twin.depth == t.depth && t.used+twin.used <= maxSlots/2 {
		x.install(hash, t.depth-1, maxSlots)
		x.drain(t)
		x.drain(twin)
		if x.deepest == 0 {
			x.setDepth(x.depth - 1)
		}
	} else if len(t.slots) > minSlots {
		x.install(hash, t.depth, len(t.slots)/2)
		x.drain(t)
	}
}

// lastBit returns the bit that tells a table of this depth from its twin.
func lastBit(depth uint8) uint32 { return 1 << (32 - depth) }

func (x *index) split(hash uint32, t *table) {
	if t.depth == x.depth {
		x.setDepth(x.depth + 1)
	}
	x.install(hash, t.depth+1, maxSlots)
	x.install(hash^lastBit(t.depth+1), t.depth+1, maxSlots)
}

// install makes an empty table for the hashes that share depth bits with hash. The
// tables that it displaces must then be drained.
func (x *index) install(hash uint32, depth uint8, slots int) {
	t := &table{slots: make([]slot, slots), depth: depth}
	span := 1 << (x.depth - depth)
	first := int(hash>>(32-x.depth)) &^ (span - 1)
	for i := range span {
		x.directory[first+i] = t
	}
	x.slots += slots
	if depth == x.depth {
		x.deepest++
	}
}

// drain moves the slots of a displaced table to where they now belong.
func (x *index) drain(t *table) {
	for _, s := range t.slots {
		if s != free {
			x.tableFor(s.hash()).put(s)
		}
	}
	x.slots -= len(t.slots)
	if t.depth == x.depth {
		x.deepest--
	}
}

// setDepth resizes the directory. No table may be deeper than depth.
func (x *index) setDepth(depth uint8) {
	directory := make([]*table, 1<<depth)
	x.deepest = 0
	for i := range directory {
		directory[i] = x.tableFor(uint32(i) << (32 - depth))
		if directory[i].depth == depth {
			x.deepest++
		}
	}
	x.directory, x.depth = directory, depth
}
