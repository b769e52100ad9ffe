package resp

import (
	"bytes"
	"math"
	"slices"
)

// A Writer starts with one slice, which is all that most replies need. A large reply is a list of
// pieces instead, so that it is never copied in order to grow, and can be freed as it is sent:
//
//	pieces                                        buf
//	[*3 $5 small $9000000] [payload] [\r\n $4 …]  [… being written]
//
// A piece ends between two elements, or before or after a string's payload. Its bytes never
// change, and it has no spare capacity, so it may appear twice and be shared with others.

const (
	// LargeSize is the size from which encoded bytes are better passed on than copied.
	LargeSize = 64 << 10

	// maxGrown is the size up to which the first slice grows by copying.
	maxGrown = 2 << 20
	// pieceSize is the room that is allocated at a time after that.
	pieceSize = 1 << 20
	// minShared is the size from which a payload that need not be copied is worth a piece.
	minShared = 4 << 10
	// framing is enough room for any number, or for what surrounds any payload.
	framing = 2 * maxHeader
)

// SetLimit bounds Len at n bytes; 0 removes the bound. The write that would pass it is dropped, and
// so is every later one until Truncate.
func (w *Writer) SetLimit(n int) { w.limit, w.assured = n, w.Len()+assuredSize }

// Limit returns the bound on Len, which is math.MaxInt if there is none.
func (w *Writer) Limit() int {
	if w.limit == 0 {
		return math.MaxInt
	}
	return w.limit
}

// Overflowed reports whether a write was dropped, which leaves the last reply incomplete.
func (w *Writer) Overflowed() bool { return w.overflowed }

// Expect calls write to count the bytes that it would add, and stores none of them. If they would
// pass the limit, the writer overflows at once. write may only add to the end.
func (w *Writer) Expect(write func()) {
	stored := *w
	*w = Writer{sealed: w.Len(), limit: w.limit, overflowed: w.overflowed, resp3: w.resp3, counting: true}
	defer func() {
		stored.overflowed = w.overflowed
		*w = stored
	}()
	write()
}

// Len returns the number of bytes in the buffer.
func (w *Writer) Len() int { return w.sealed + len(w.buf) }

// Bytes returns the buffer, which is valid until the next write. A large one must be copied to make
// one slice of it, which Pieces and Reader avoid.
func (w *Writer) Bytes() []byte {
	if len(w.pieces) > 0 {
		w.buf, w.pieces, w.sealed = bytes.Join(append(w.pieces, w.buf), nil), nil, 0
	}
	return w.buf
}

// Pieces returns the buffer as the pieces that are complete, if any, and the bytes that follow them.
// They are valid until the next write, and must not be changed.
func (w *Writer) Pieces() (complete [][]byte, last []byte) { return w.pieces, w.buf }

// Truncate keeps the first n bytes and clears Overflowed.
func (w *Writer) Truncate(n int) {
	if n < w.sealed {
		kept := w.splitAt(n)
		w.pieces, w.sealed, w.copied = slices.Delete(w.pieces, kept, len(w.pieces)), n, nil
	}
	w.buf = w.buf[:n-w.sealed]
	w.overflowed = false
	w.returnAbove(w.sealed + cap(w.buf))
}

// Reset empties the writer and clears Overflowed. Later writes go to buf, which may be nil, and
// the earlier buffer is the caller's to keep.
func (w *Writer) Reset(buf []byte) {
	w.returnAbove(0)
	*w = Writer{buf: buf[:0], budget: w.budget, assured: assuredSize, limit: w.limit, resp3: w.resp3}
}

// Move adds all that from holds, and leaves from empty. A large reply is not copied.
func (w *Writer) Move(from *Writer) {
	if from.Len() < LargeSize {
		w.Raw(from.Bytes())
	} else if w.admit(from.Len()) {
		from.seal()
		w.seal()
		w.pieces, w.sealed = append(w.pieces, from.pieces...), w.sealed+from.sealed
	}
	from.Reset(nil)
}

// Replace puts encoded bytes in place of those from start to end, whatever the limit.
func (w *Writer) Replace(start, end int, b []byte) {
	if start >= w.sealed && len(w.buf) <= maxGrown && w.Len()-end <= pieceSize {
		w.buf = slices.Replace(w.buf, start-w.sealed, end-w.sealed, b...)
		return
	}
	w.seal()
	first := w.splitAt(start)
	last := w.splitAt(end)
	w.pieces = slices.Replace(w.pieces, first, last, slices.Clip(bytes.Clone(b)))
	w.sealed += len(b) - (end - start)
}

// splitAt makes a piece start at an offset within the pieces, and returns its index. It searches
// from the end, near which edits are made.
func (w *Writer) splitAt(offset int) int {
	i, start := len(w.pieces), w.sealed
	for start > offset {
		i--
		start -= len(w.pieces[i])
	}
	if n := offset - start; n > 0 {
		w.pieces = slices.Replace(w.pieces, i, i+1, w.pieces[i][:n:n], w.pieces[i][n:])
		i++
	}
	return i
}

// seal makes a piece of what buf holds. The rest of its storage remains for later writes.
func (w *Writer) seal() {
	if n := len(w.buf); n > 0 {
		w.pieces, w.sealed, w.buf = append(w.pieces, w.buf[:n:n]), w.sealed+n, w.buf[n:]
	}
}

// hasRoom reports whether buf can take a payload of n bytes and its framing.
func (w *Writer) hasRoom(n int) bool { return n+framing <= cap(w.buf)-len(w.buf) && !w.overflowed }

// tail returns buf, with room for a header or a number.
func (w *Writer) tail() []byte {
	if cap(w.buf)-len(w.buf) < framing {
		w.grow(0)
	}
	return w.buf
}

// keep adopts b, which is buf and one more write, or drops that write if it is over the limit.
func (w *Writer) keep(b []byte) {
	if w.overflowed || (w.limit > 0 && w.sealed+len(b) > w.limit) {
		w.overflowed = true
	} else {
		w.buf = b
	}
}

// admit reports whether n more bytes are within the limit, and overflows if they are not.
func (w *Writer) admit(n int) bool {
	w.overflowed = w.overflowed || n > w.Limit()-w.Len()
	return !w.overflowed
}

// admitPiece is admit for the budget, and a payload that is to be a piece of its own.
func (w *Writer) admitPiece(n int) bool {
	w.overflowed = w.overflowed || !w.afford(n)
	return !w.overflowed
}

// reserve makes room in buf for a payload of n bytes and its framing. It refuses one that is over
// the limit before anything is copied.
func (w *Writer) reserve(n int) bool {
	if w.admit(n) && !w.hasRoom(n) {
		w.grow(n)
	}
	return !w.overflowed
}

// staysWhole reports whether the first slice should grow to take n more bytes. One large value
// after a few small ones is no reason to start a list.
func (w *Writer) staysWhole(n int) bool {
	return len(w.pieces) == 0 && (len(w.buf) < LargeSize || len(w.buf)+n <= maxGrown)
}

// grow makes room in buf for a payload of n bytes and its framing. If the budget refuses, it may
// overflow instead, and make room only for framing.
func (w *Writer) grow(n int) {
	n += framing
	whole, size := w.staysWhole(n), max(n, pieceSize)
	if whole {
		// Twice the framing leaves room for the headers that may follow a large value.
		size = max(n+framing, min(2*cap(w.buf), maxGrown)-len(w.buf))
	}
	switch {
	case w.counting:
		w.sealed, w.buf = w.Len(), slices.Grow(w.buf[:0], n)
	case !w.afford(size):
		w.overflowed = w.overflowed || w.Len()+n-framing > w.assured
		w.seal()
		w.buf = make([]byte, 0, assuredSize+framing)
	case whole:
		w.buf = append(make([]byte, 0, len(w.buf)+size), w.buf...)
	default:
		w.seal()
		w.buf = make([]byte, 0, size)
	}
}

// growForBulk writes a bulk string for which buf has no room.
func growForBulk[T []byte | string](w *Writer, payload T) {
	switch n := len(payload); {
	case !w.admit(bulkSize(n)):
	case w.counting:
		w.sealed += bulkSize(n)
	case n < LargeSize || w.staysWhole(n):
		if w.grow(n); !w.overflowed {
			w.buf = append(appendInSteps(appendHeader(w.buf, '$', n), payload), crlf...)
		}
	case w.admitPiece(n):
		// A small request gets a huge reply by naming one value many times, and one copy serves for all.
		if string(w.copied) != string(payload) {
			w.copied = appendInSteps(make([]byte, 0, n), payload)
		}
		w.addPayload(w.copied)
	}
}

// addPayload writes a bulk string whose payload is a piece of its own.
func (w *Writer) addPayload(b []byte) {
	w.buf = appendHeader(w.tail(), '$', len(b))
	w.seal()
	w.pieces, w.sealed = append(w.pieces, slices.Clip(b)), w.sealed+len(b)
	w.buf = append(w.tail(), crlf...)
}

// appendInSteps is append for a payload that may be huge. The runtime cannot interrupt a copy, and
// stops every goroutine while a collection waits for one to end.
func appendInSteps[T []byte | string](dst []byte, payload T) []byte {
	for ; len(payload) > pieceSize; payload = payload[pieceSize:] {
		dst = append(dst, payload[:pieceSize]...)
	}
	return append(dst, payload...)
}

// bulkSize returns the encoded size of a bulk string of n bytes.
func bulkSize(n int) int {
	var header [maxHeader]byte
	return len(appendHeader(header[:0], '$', n)) + n + len(crlf)
}
