package hash

import (
	"iter"
	"slices"
	"unsafe"
)

// chunkLen is how many deadlines are summed up, and copied for a view, at a time.
const chunkLen = 128

// deadlines are those of a large hash, by the number of the field's entry. They take 8 bytes for
// each field near one that has a deadline. A binary tree sums the chunks up, so a change takes
// logarithmic time, and a search for overdue fields reads only the chunks that have one.
//
//	tree[1]                       all chunks
//	tree[2n], tree[2n+1]          the halves of tree[n]
//	tree[len(chunks)+c]           chunk c
//
// The methods that only read accept nil, which has no deadlines.
type deadlines struct {
	chunks chunks // a power of two of them
	shared []bool // a view may be reading the chunk, so it must be copied before a change
	tree   []summary
	room   int // the chunks' capacity
}

// chunks hold deadlines by entry number. A chunk may be short, or nil, and the rest is zeros.
type chunks [][]int64

func (c chunks) at(i int) int64 {
	if n := i / chunkLen; n < len(c) && i%chunkLen < len(c[n]) {
		return c[n][i%chunkLen]
	}
	return 0
}

// A summary describes some deadlines, none of which is 0.
type summary struct {
	first, last int64
	count       int
}

func (s summary) plus(other summary) summary {
	switch {
	case s.count == 0:
		return other
	case other.count == 0:
		return s
	}
	return summary{min(s.first, other.first), max(s.last, other.last), s.count + other.count}
}

func (s summary) hasDue(now int64) bool { return s.count > 0 && s.first <= now }

func (d *deadlines) total() summary { return d.tree[1] }

func (d *deadlines) set(i int, deadline int64) {
	n, at := i/chunkLen, i%chunkLen
	for n >= len(d.chunks) {
		d.grow()
	}
	chunk := d.chunks[n]
	if d.shared[n] {
		chunk, d.shared[n] = slices.Clone(chunk), false
	}
	if at >= len(chunk) {
		chunk = append(chunk, make([]int64, at+1-len(chunk))...)
	}
	chunk[at] = deadline
	var sum summary
	for _, deadline := range chunk {
		if deadline != 0 {
			sum = sum.plus(summary{deadline, deadline, 1})
		}
	}
	if sum.count == 0 {
		chunk = nil
	}
	d.room += cap(chunk) - cap(d.chunks[n])
	d.chunks[n] = chunk
	node := len(d.chunks) + n
	for d.tree[node] = sum; node > 1; {
		node /= 2
		d.tree[node] = d.tree[2*node].plus(d.tree[2*node+1])
	}
}

// grow doubles the number of chunks.
func (d *deadlines) grow() {
	old := len(d.chunks)
	n := max(2*old, 1)
	d.chunks = append(d.chunks, make(chunks, n-old)...)
	d.shared = append(d.shared, make([]bool, n-old)...)
	tree := make([]summary, 2*n)
	copy(tree[n:], d.tree[old:])
	for node := n - 1; node > 0; node-- {
		tree[node] = tree[2*node].plus(tree[2*node+1])
	}
	d.tree = tree
}

// due yields the entries whose deadline has come by now, from the last to the first.
func (d *deadlines) due(now int64) iter.Seq[int] {
	return func(yield func(int) bool) { d.eachDue(1, now, yield) }
}

func (d *deadlines) eachDue(node int, now int64, yield func(int) bool) bool {
	n := node - len(d.chunks)
	switch {
	case !d.tree[node].hasDue(now):
		return true
	case n < 0:
		return d.eachDue(2*node+1, now, yield) && d.eachDue(2*node, now, yield)
	}
	for at, deadline := range slices.Backward(d.chunks[n]) {
		if deadline != 0 && deadline <= now && !yield(n*chunkLen+at) {
			return false
		}
	}
	return true
}

// countDue returns how many deadlines have come by now.
func (d *deadlines) countDue(now int64) int {
	if d == nil {
		return 0
	}
	return d.countDueIn(1, now)
}

func (d *deadlines) countDueIn(node int, now int64) (count int) {
	switch sum := d.tree[node]; {
	case !sum.hasDue(now):
		return 0
	case sum.last <= now:
		return sum.count
	case node < len(d.chunks):
		return d.countDueIn(2*node, now) + d.countDueIn(2*node+1, now)
	}
	d.eachDue(node, now, func(int) bool {
		count++
		return true
	})
	return count
}

// share returns the deadlines as they are now. Later changes leave the result alone.
func (d *deadlines) share() chunks {
	if d == nil {
		return nil
	}
	for n := range d.shared {
		d.shared[n] = true
	}
	return slices.Clone(d.chunks)
}

// size returns about how many bytes of memory the deadlines take.
func (d *deadlines) size() int {
	if d == nil {
		return 0
	}
	const perChunk = unsafe.Sizeof([]int64{}) + 1 + 2*unsafe.Sizeof(summary{})
	return int(unsafe.Sizeof(*d)) + len(d.chunks)*int(perChunk) + 8*d.room
}
