package list

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/yoredb/yore/internal/value"
)

// An entry is an element between two copies of its length, so that entries can be
// read from either end. The length is the shortest varint; the second copy has
// its bytes reversed.
//
//	| length | element | htgnel |

func lengthSize(length int) int { return (bits.Len(uint(length)|1) + 6) / 7 }

func entrySize(element []byte) int { return len(element) + 2*lengthSize(len(element)) }

// putEntry fills dst, which has the entry's size.
func putEntry(dst, element []byte) {
	n := binary.PutUvarint(dst, uint64(len(element)))
	copy(dst[n:], element)
	for i := range n {
		dst[len(dst)-1-i] = dst[i]
	}
}

func cutFirst(entries []byte) (element, rest []byte) {
	if end := 1 + int(entries[0]); end <= 0x80 { // the length is one byte
		return entries[1:end:end], entries[end+1:]
	}
	element, rest = value.CutItem(entries)
	return element, rest[lengthSize(len(element)):]
}

func cutLast(entries []byte) (element, rest []byte) {
	end, length, n := len(entries), 0, 0
	for more := true; more; n++ {
		end--
		length |= int(entries[end]&0x7f) << (7 * n)
		more = entries[end] >= 0x80
	}
	return entries[end-length : end : end], entries[:end-length-n]
}

// A run is n well-formed entries.
type run struct {
	entries []byte
	n       int
}

// offset returns where entry i starts, or the run ends. It walks from the nearer end.
func (r run) offset(i int) int {
	rest := r.entries
	if i <= r.n/2 {
		for range i {
			_, rest = cutFirst(rest)
		}
		return len(r.entries) - len(rest)
	}
	for range r.n - i {
		_, rest = cutLast(rest)
	}
	return len(rest)
}

// span returns the offsets around the n entries from i on.
func (r run) span(i, n int) (from, to int) {
	from = r.offset(i)
	return from, from + run{r.entries[from:], r.n - i}.offset(n)
}

// edge returns the offsets around the n entries at an end.
func (r run) edge(end End, n int) (from, to int) {
	if end == Left {
		return 0, r.offset(n)
	}
	return r.offset(r.n - n), len(r.entries)
}

// filter removes, in place, the equals of element among the entries from low up
// to high.
func (r run) filter(low, high int, element []byte) run {
	from := r.offset(low)
	kept, rest := r.entries[:from], r.entries[from:]
	for range high - low {
		e, after := cutFirst(rest)
		if bytes.Equal(e, element) {
			r.n--
		} else {
			kept = append(kept, rest[:len(rest)-len(after)]...)
		}
		rest = after
	}
	return run{append(kept, rest...), r.n}
}

// all yields the elements from left to right.
func (r run) all(yield func(element []byte) bool) {
	for rest := r.entries; len(rest) > 0; {
		var element []byte
		if element, rest = cutFirst(rest); !yield(element) {
			return
		}
	}
}
