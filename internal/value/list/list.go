// Package list is Redis's list: a sequence of strings that is cheap to change at
// both ends. A short list is packed, and a long one is a deque of packed chunks.
package list

import (
	"bytes"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// A packed list is within both limits, so its count is one byte.
const (
	maxPackedLen  = 127
	maxPackedSize = 2 << 10
)

// An End is one end of a list. The numbers are part of the patch format.
type End uint8

// The ends. Positions count from Left.
const (
	Left End = iota
	Right
)

// A List is a cell that holds a list. Elements that it returns are valid until
// its next change.
type List struct{ *value.Cell }

// Of returns the list in c.
func Of(c *value.Cell) List { return List{c} }

// large returns nil for a packed list.
func (l List) large() *deque {
	d, _ := l.Large.(*deque)
	return d
}

// packed returns the elements of a list that is not large.
func (l List) packed() run {
	if len(l.Packed) == 0 {
		return run{}
	}
	return run{l.Packed[1:], int(l.Packed[0])}
}

// Len returns the number of elements.
func (l List) Len() int {
	if d := l.large(); d != nil {
		return d.n
	}
	return l.packed().n
}

// At returns the element at position i, which must exist.
func (l List) At(i int) []byte {
	cur := l.Seek(i, Right)
	return cur.Next()
}

// Edge returns the position of the element at an end.
func (l List) Edge(end End) int {
	if end == Left {
		return 0
	}
	return l.Len() - 1
}

// Push adds the elements at an end, one after another. A single element may be
// one that the list has returned.
func (l List) Push(end End, elements ...[]byte) {
	l.record(opPush, end, len(elements))
	for _, e := range elements {
		l.Patch = value.AppendItem(l.Patch, e)
		e = l.Patch[len(l.Patch)-len(e):]
		switch d := l.large(); {
		case d != nil:
			d.push(end, e)
		case end == Left:
			l.splice(0, 0, e)
		default:
			l.splice(l.Len(), 0, e)
		}
	}
}

// Drop removes n elements at an end. The list must have as many.
func (l List) Drop(end End, n int) {
	if n == 0 {
		return
	}
	l.record(opDrop, end, n)
	if d := l.large(); d != nil {
		d.drop(end, n)
		return
	}
	r := l.packed()
	from, to := r.edge(end, n)
	l.repack(slices.Delete(l.Packed, 1+from, 1+to), r.n-n)
}

// Set replaces the element at position i, which must exist.
func (l List) Set(i int, element []byte) {
	l.record(opSet, Left, i)
	l.Patch = value.AppendItem(l.Patch, element)
	l.splice(i, 1, element)
}

// Insert puts element on one side of the leftmost pivot, and reports whether
// there is one.
func (l List) Insert(side End, pivot, element []byte) bool {
	at, _, found := l.find(Left, 1, pivot)
	if found == 0 {
		return false
	}
	l.record(opInsert, side, 1)
	l.Patch = value.AppendItem(value.AppendItem(l.Patch, pivot), element)
	l.splice(at+int(side), 0, element)
	return true
}

// Remove removes up to limit elements that equal element, starting at an end, and
// returns how many.
func (l List) Remove(from End, limit int, element []byte) int {
	low, high, found := l.find(from, limit, element)
	if found == 0 {
		return 0
	}
	l.record(opRemove, from, found)
	l.Patch = value.AppendItem(l.Patch, element)
	if d := l.large(); d != nil {
		d.filter(low, high+1, element)
	} else {
		r := l.packed().filter(low, high+1, element)
		l.repack(l.Packed[:1+len(r.entries)], r.n)
	}
	return found
}

// find looks from an end for up to limit equals of element, and returns the
// lowest and highest of their positions.
func (l List) find(from End, limit int, element []byte) (low, high, found int) {
	n := l.Len()
	low = n
	cur := l.From(from)
	for i := 0; i < n && found < limit; i++ {
		if bytes.Equal(cur.Next(), element) {
			at := i
			if from == Right {
				at = n - 1 - i
			}
			low, high, found = min(low, at), max(high, at), found+1
		}
	}
	return low, high, found
}

// splice puts element at position i, in place of the next 0 or 1 elements.
func (l List) splice(i, replaced int, element []byte) {
	if l.Large == nil {
		r := l.packed()
		from, to := r.span(i, replaced)
		size, n := entrySize(element), r.n+1-replaced
		if length := 1 + len(r.entries) - (to - from) + size; n <= maxPackedLen && length <= maxPackedSize {
			packed := slices.Grow(l.Packed, max(length-len(l.Packed), 0))[:length]
			copy(packed[1+from+size:], r.entries[to:])
			putEntry(packed[1+from:][:size], element)
			l.repack(packed, n)
			return
		}
		l.Grow(newDeque(r))
	}
	l.large().splice(i, replaced, element)
}

// repack completes a packed form whose entries now number n.
func (l List) repack(packed []byte, n int) {
	if packed[0] = byte(n); n == 0 {
		packed = packed[:0]
	}
	l.Packed = packed
}

// A Cursor walks a list in one direction, until the list is changed.
type Cursor struct {
	toward  End
	entries []byte  // what is left of this chunk
	chunks  []chunk // those still to come
}

// From returns a cursor that starts at an end.
func (l List) From(end End) Cursor {
	if l.Empty() {
		return Cursor{}
	}
	return l.Seek(l.Edge(end), Right-end)
}

// Seek returns a cursor that starts at position i, which must exist.
func (l List) Seek(i int, toward End) Cursor {
	cur, r := Cursor{toward: toward}, l.packed()
	if d := l.large(); d != nil {
		var at int
		at, i = d.locate(i)
		chunks := d.chunks.live()
		r, cur.chunks = chunks[at].run(), chunks[at+1:]
		if toward == Left {
			cur.chunks = chunks[:at]
		}
	}
	if toward == Left {
		cur.entries = r.entries[:r.offset(i+1)]
	} else {
		cur.entries = r.entries[r.offset(i):]
	}
	return cur
}

// Next returns the next element, which must exist.
func (c *Cursor) Next() (element []byte) {
	if c.toward == Right {
		if len(c.entries) == 0 {
			c.entries, c.chunks = c.chunks[0].live(), c.chunks[1:]
		}
		element, c.entries = cutFirst(c.entries)
		return element
	}
	if last := len(c.chunks) - 1; len(c.entries) == 0 {
		c.entries, c.chunks = c.chunks[last].live(), c.chunks[:last]
	}
	element, c.entries = cutLast(c.entries)
	return element
}
