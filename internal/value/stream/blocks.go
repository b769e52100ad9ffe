package stream

import (
	"bytes"
	"slices"
	"sort"
	"sync/atomic"
)

// BlockLimits say when a block is full, as stream-node-max-entries and stream-node-max-bytes
// do. 0 is no limit.
type BlockLimits struct{ Entries, Bytes int64 }

// Redis's defaults, by which a stream is loaded.
const (
	blockEntries = 100
	blockWeight  = 4096
)

var defaultLimits = BlockLimits{blockEntries, blockWeight}

const blockOverhead = 128 // a block's struct, and its place in the list

// A block is a run of entries, of which at least one remains.
type block struct {
	base  ID     // of the first entry that it took
	top   ID     // of the last; both may be gone
	names []byte // shared by its entries, and often with its neighbours
	data  []byte // the entries that remain
	live  int    // how many those are

	// Removing entries lowers none of these.
	taken, weight, memory int
}

func (b *block) cut(data []byte) (Entry, []byte) { return cutEntry(data, b.base.Ms, b.names) }

func (b *block) hasRoom(e Entry, limits BlockLimits) bool {
	weight := b.weight
	for name, val := range e.Fields {
		weight += len(name) + len(val)
	}
	return (limits.Entries == 0 || int64(b.taken) < limits.Entries) && (limits.Bytes == 0 || int64(weight) < limits.Bytes)
}

// A chain is a stream's entries, in order.
type chain struct {
	blocks  []*block
	dropped int // blocks removed since the list was last made to fit
	length  int
	memory  int
	views   atomic.Int32 // how many are open
}

// load is add with the default limits.
func (c *chain) load(e Entry) { c.add(e, defaultLimits) }

// add copies in an entry whose ID is above all others.
func (c *chain) add(e Entry, limits BlockLimits) {
	if len(c.blocks) == 0 || !c.tail().hasRoom(e, limits) {
		c.startBlock(e)
	}
	b := c.tail()
	room := cap(b.data)
	b.data = appendEntry(b.data, e, b.base.Ms, b.names)
	if cap(b.data) != room {
		c.recount(b)
	}
	b.weight += entryWeight(e, b.base, bytes.Equal(e.names, b.names))
	b.top = e.ID
	b.taken++
	b.live++
	c.length++
}

func (c *chain) tail() *block { return c.blocks[len(c.blocks)-1] }

// startBlock expects the new block to be much like the one that it seals.
func (c *chain) startBlock(e Entry) {
	b := &block{base: e.ID, weight: emptyWeight(e)}
	if len(c.blocks) > 0 {
		sealed := c.tail()
		size := len(sealed.data)
		if cap(sealed.data) > size+size/4 {
			sealed.data = bytes.Clone(sealed.data)
			c.recount(sealed)
		}
		b.names, b.data = sealed.names, slices.Grow(b.data, min(size+size/32, blockWeight))
	}
	if !bytes.Equal(b.names, e.names) {
		b.names = bytes.Clone(e.names)
	}
	c.blocks = append(c.blocks, b)
	c.recount(b)
}

// recount follows a new allocation for b.
func (c *chain) recount(b *block) {
	c.memory -= b.memory
	b.memory = blockOverhead + len(b.names) + cap(b.data)
	c.memory += b.memory
}

// drop removes the i-th block. It closes the gap from the nearer end, so that
// the ends, where streams are mostly cut, cost nothing.
func (c *chain) drop(i int) {
	c.length -= c.blocks[i].live
	c.memory -= c.blocks[i].memory
	if i < len(c.blocks)/2 {
		copy(c.blocks[1:], c.blocks[:i])
		c.blocks[0], c.blocks = nil, c.blocks[1:]
	} else {
		c.blocks = slices.Delete(c.blocks, i, i+1)
	}
	if c.dropped++; c.dropped > len(c.blocks) {
		c.blocks, c.dropped = append([]*block(nil), c.blocks...), 0
	}
}

// seek returns the index of the last block that starts at or before id, or -1.
func (c *chain) seek(id ID) int {
	return sort.Search(len(c.blocks), func(i int) bool { return id.Less(c.blocks[i].base) }) - 1
}

// remove removes an entry that exists.
func (c *chain) remove(id ID) {
	i := c.seek(id)
	b := c.blocks[i]
	if b.live == 1 {
		c.drop(i)
		return
	}
	if c.views.Load() > 0 {
		b.data = bytes.Clone(b.data)
		c.recount(b)
	}
	for at := 0; ; {
		e, rest := b.cut(b.data[at:])
		if e.ID == id {
			b.data = append(b.data[:at], rest...)
			break
		}
		at = len(b.data) - len(rest)
	}
	b.live--
	c.length--
}

// keep removes all but the last n entries.
func (c *chain) keep(n int) {
	for c.length > n {
		b := c.blocks[0]
		if c.length-b.live >= n {
			c.drop(0)
			continue
		}
		_, b.data = b.cut(b.data)
		b.live--
		c.length--
	}
}

func (c *chain) ascend(from, to ID, yield func(Entry) bool) {
	for _, b := range c.blocks[max(c.seek(from), 0):] {
		for data := b.data; len(data) > 0; {
			var e Entry
			e, data = b.cut(data)
			if to.Less(e.ID) || !e.ID.Less(from) && !yield(e) {
				return
			}
		}
	}
}

func (c *chain) descend(from, to ID, yield func(Entry) bool) {
	starts := make([]int, 0, blockEntries)
	for _, b := range slices.Backward(c.blocks[:c.seek(to)+1]) {
		starts = starts[:0]
		for data := b.data; len(data) > 0; {
			starts = append(starts, len(b.data)-len(data))
			_, data = b.cut(data)
		}
		for _, at := range slices.Backward(starts) {
			e, _ := b.cut(b.data[at:])
			if e.ID.Less(from) || !to.Less(e.ID) && !yield(e) {
				return
			}
		}
	}
}

// A Trim says which of the oldest entries to remove.
type Trim struct {
	MaxLen int64 // as many as leave this number, unless it is negative
	MinID  ID    // otherwise those before this
	// Approximate removes only whole blocks, and at most Limit entries if that is not 0.
	Approximate bool
	Limit       int64
	Refs        RefPolicy
}

// survivors returns the number of entries that t would leave.
func (c *chain) survivors(t Trim) int {
	if t.MaxLen >= 0 && !t.Approximate {
		return int(min(int64(c.length), t.MaxLen))
	}
	left := c.length
	for _, b := range c.blocks {
		goes := b.top.Less(t.MinID)
		if t.MaxLen >= 0 {
			goes = int64(left-b.live) >= t.MaxLen
		}
		switch {
		case t.Approximate && (!goes || t.Limit > 0 && int64(c.length-left+b.live) > t.Limit):
			return left
		case goes:
			left -= b.live
			continue
		}
		for data := b.data; len(data) > 0; left-- {
			var e Entry
			if e, data = b.cut(data); !e.ID.Less(t.MinID) {
				return left
			}
		}
	}
	return left
}
