package list

import (
	"bytes"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/yoredb/yore/internal/value"
)

const (
	// chunkSize is the most bytes in a chunk of more than one entry.
	chunkSize = 4 << 10
	// longSize is the size from which a list can afford to leave a chunk's room unused.
	longSize = 16 * chunkSize
	// What a chunk and a deque take in memory, apart from their slices.
	chunkCost, dequeCost = 56, 96
)

// A chunk is a run of entries that can grow at both ends.
type chunk struct {
	buffer[byte]
	n      int
	first  int // the number of its first element; see deque
	viewed int // if a view may share its bytes, its number in the latest view plus one
}

func newChunk(r run) chunk { return chunk{buffer: buffer[byte]{buf: slices.Clone(r.entries)}, n: r.n} }

func (c *chunk) run() run { return run{c.live(), c.n} }

// reserve makes room for size bytes at an offset, with all spare room on that side.
func (c *chunk) reserve(at, size int) {
	if c.hasRoom(at, size) {
		return
	}
	buf, head := c.buf, 0
	if need := c.len() + size; need > cap(buf) {
		buf = slices.Grow([]byte(nil), max(need, min(2*c.len(), chunkSize)))
	}
	if c.nearFront(at, 0) {
		head = cap(buf) - c.len()
	}
	c.moveTo(buf, head)
}

// A deque is the large form.
//
// Its elements are numbered consecutively from the first chunk's first, which may
// be any number. So a position is found by binary search, a change at an end
// renumbers one chunk, and any other renumbers those on its shorter side.
//
// No chunk is empty, and neighbours that a change leaves small enough are merged.
type deque struct {
	chunks buffer[chunk]
	n      int
	bytes  int          // the chunks' capacities
	spare  []byte       // the room of a chunk that was dropped, so that a long queue makes no garbage
	views  atomic.Int32 // how many are open
	latest *view        // it may have been closed
}

func newDeque(r run) *deque {
	d := &deque{n: r.n}
	for first := 0; first < r.n; {
		var part run
		for rest := r.entries; len(rest) > 0; part.n++ {
			_, rest = cutFirst(rest)
			size := len(r.entries) - len(rest)
			if size > chunkSize && part.n > 0 {
				break
			}
			part.entries = r.entries[:size]
		}
		c := newChunk(part)
		c.first = first
		d.add(d.chunks.len(), c)
		r.entries, first = r.entries[len(part.entries):], first+part.n
	}
	return d
}

// Empty implements value.Large.
func (d *deque) Empty() bool { return d.n == 0 }

// Size implements value.Large.
func (d *deque) Size() int { return dequeCost + chunkCost*cap(d.chunks.buf) + d.bytes + cap(d.spare) }

// AppendWhole implements value.Large.
func (d *deque) AppendWhole(dst []byte) []byte {
	if d.n == 0 {
		return dst
	}
	dst = slices.Grow(value.AppendUint(dst, uint64(d.n)), d.bytes)
	for _, c := range d.chunks.live() {
		dst = append(dst, c.live()...)
	}
	return dst
}

// locate returns the chunk that has position i, and i within it. The position
// after the last is in the last chunk.
func (d *deque) locate(i int) (at, within int) {
	chunks := d.chunks.live()
	number := chunks[0].first + i
	switch at = len(chunks) - 1; {
	case i < chunks[0].n:
		at = 0
	case number < chunks[at].first:
		at = sort.Search(at, func(j int) bool { return chunks[j+1].first > number })
	}
	return at, number - chunks[at].first
}

// edge returns the index of the chunk at an end.
func (d *deque) edge(end End) int {
	if end == Left {
		return 0
	}
	return d.chunks.len() - 1
}

// push adds element at an end.
func (d *deque) push(end End, element []byte) {
	size := entrySize(element)
	if d.n == 0 || d.chunks.live()[d.edge(end)].len()+size > chunkSize {
		d.extend(end, size)
	}
	at := d.edge(end)
	if c := &d.chunks.live()[at]; end == Left {
		c.first--
		d.put(at, 0, element)
	} else {
		d.put(at, c.len(), element)
	}
	d.n++
}

// extend adds an empty chunk at an end, for an entry of a size. In a long list the chunk has all its
// room at once, since growing by steps would leave as much again in garbage.
func (d *deque) extend(end End, size int) {
	c, at := chunk{}, 0
	if d.bytes >= longSize && size <= chunkSize {
		c.buf, d.spare = slices.Grow(d.spare, chunkSize), nil
	}
	if d.n > 0 {
		last := d.edge(end)
		d.tidy(last, last+1)
		next := &d.chunks.live()[d.edge(end)]
		if c.first = next.first; end == Right {
			c.first, at = next.first+next.n, d.chunks.len()
		}
	}
	d.add(at, c)
}

// splice puts element at position i, in place of the next 0 or 1 elements.
func (d *deque) splice(i, replaced int, element []byte) {
	if d.n == 0 {
		d.add(0, chunk{})
	}
	at, within := d.locate(i)
	c := &d.chunks.live()[at]
	from, to := c.run().span(within, replaced)
	if replaced > 0 && d.setViewed(at, within, from, to, element) {
		if to-from > entrySize(element) {
			d.tidy(at, at+1)
		}
		return
	}
	if replaced > 0 {
		d.own(c)
		c.close(from, to-from)
		c.n--
	}
	d.n += 1 - replaced

	if c.n > 0 && c.len()+entrySize(element) > chunkSize {
		gap := d.split(at, within, from)
		d.add(gap, chunk{})
		d.put(gap, 0, element)
		d.tidy(at, gap+2)
		return
	}
	d.put(at, from, element)
	if to-from > entrySize(element) {
		d.tidy(at, at+1)
	} else {
		d.renumber(at, at+1)
	}
}

// put adds an entry to a chunk, at an offset.
func (d *deque) put(at, offset int, element []byte) {
	c, size := &d.chunks.live()[at], entrySize(element)
	d.own(c)
	d.bytes -= cap(c.buf)
	c.reserve(offset, size)
	d.bytes += cap(c.buf)
	c.open(offset, size)
	putEntry(c.live()[offset:][:size], element)
	c.n++
}

// split cuts a chunk before its entry i, which is at offset, and returns the
// index of the first chunk after the cut.
func (d *deque) split(at, i, offset int) int {
	c := &d.chunks.live()[at]
	if i == 0 {
		return at
	}
	if i < c.n {
		tail := newChunk(run{c.live()[offset:], c.n - i})
		c.buf, c.n = c.buf[:c.head+offset], i
		d.add(at+1, tail)
	}
	return at + 1
}

// add inserts a chunk, without numbering it.
func (d *deque) add(at int, c chunk) {
	if !d.chunks.hasRoom(at, 1) {
		d.centre()
	}
	d.chunks.open(at, 1)
	d.chunks.live()[at] = c
	d.bytes += cap(c.buf)
}

// centre gives the chunks room, in proportion to their number, on both sides.
func (d *deque) centre() {
	room := d.chunks.len()/2 + 1
	d.chunks.moveTo(make([]chunk, d.chunks.len()+2*room), room)
}

// drop removes n elements at an end.
func (d *deque) drop(end End, n int) {
	d.n -= n
	for n > 0 {
		at := d.edge(end)
		c := &d.chunks.live()[at]
		if c.n > n { // no byte is written, so a view may go on sharing them
			if from, to := c.run().edge(end, n); end == Left {
				c.head, c.first = c.head+to, c.first+n
			} else {
				c.buf = c.buf[:c.head+from]
			}
			c.n -= n
			return
		}
		n -= c.n
		d.bytes -= cap(c.buf)
		if d.spare = nil; d.bytes >= longSize && cap(c.buf) == chunkSize && !d.shared(c) {
			d.spare = c.buf[:0]
		}
		d.discard(at, 1)
	}
}

// discard removes n chunks that bytes no longer counts.
func (d *deque) discard(at, n int) {
	d.chunks.close(at, n)
	if cap(d.chunks.buf) > 4*d.chunks.len()+4 {
		d.centre()
	}
}

// filter removes the equals of element among the positions from low up to high.
func (d *deque) filter(low, high int, element []byte) {
	start, low := d.locate(low)
	last, high := d.locate(high - 1)
	for at := start; at <= last; at, low = at+1, 0 {
		c := &d.chunks.live()[at]
		if c.viewed != 0 && !bytes.Contains(c.live(), element) {
			continue
		}
		d.own(c)
		upTo := c.n
		if at == last {
			upTo = high + 1
		}
		r := c.run().filter(low, upTo, element)
		d.n -= c.n - r.n
		c.buf, c.n = c.buf[:c.head+len(r.entries)], r.n
	}
	d.tidy(start, last+1)
}

// tidy restores the invariants after the chunks from low up to high have changed,
// and gives back the room that they no longer need.
func (d *deque) tidy(low, high int) {
	chunks := d.chunks.live()
	low, high = max(low-1, 0), min(high+1, len(chunks))
	kept := chunks[low:low]
	for _, c := range chunks[low:high] {
		d.bytes -= cap(c.buf)
		switch last := len(kept) - 1; {
		case c.n == 0:
		case last >= 0 && kept[last].len()+c.len() <= chunkSize:
			d.own(&kept[last])
			kept[last].buf = append(kept[last].buf, c.live()...)
			kept[last].n += c.n
		default:
			kept = append(kept, c)
		}
	}
	for i := range kept {
		c := &kept[i]
		if cap(c.buf)-c.len() > c.len()/4+16 {
			c.buffer = newChunk(c.run()).buffer
		}
		d.bytes += cap(c.buf)
	}
	if end := low + len(kept); end < high {
		d.discard(end, high-end)
	}
	d.renumber(low, low+len(kept))
}

// renumber numbers the chunks from low up to high, and then as many on their
// shorter side as it must.
func (d *deque) renumber(low, high int) {
	chunks := d.chunks.live()
	if d.chunks.nearFront(low, high-low) {
		for i := high - 1; i >= 0; i-- {
			first := chunks[i+1].first - chunks[i].n
			if i < low && first == chunks[i].first {
				return
			}
			chunks[i].first = first
		}
		return
	}
	for i := max(low, 1); i < len(chunks); i++ {
		first := chunks[i-1].first + chunks[i-1].n
		if i >= high && first == chunks[i].first {
			return
		}
		chunks[i].first = first
	}
}
