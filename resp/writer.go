package resp

import (
	"math"
	"slices"
	"strconv"

	"github.com/tidwall/redcon"
)

// A Writer is a buffer of encoded replies. The zero value is empty, speaks RESP2 and has no limit.
// It is not safe for concurrent use.
type Writer struct {
	buf        []byte
	limit      int // 0 is none
	overflowed bool
	resp3      bool
}

// SetProtocol selects RESP3 if version is 3, and RESP2 otherwise, for later writes.
func (w *Writer) SetProtocol(version int) { w.resp3 = version == 3 }

// Protocol returns 2 or 3.
func (w *Writer) Protocol() int {
	if w.resp3 {
		return 3
	}
	return 2
}

// SetLimit bounds Len at n bytes; 0 removes the bound. The write that would pass it is dropped, and
// so is every later one until Truncate.
func (w *Writer) SetLimit(n int) { w.limit = n }

// Overflowed reports whether a write was dropped, which leaves the last reply incomplete.
func (w *Writer) Overflowed() bool { return w.overflowed }

// Len returns the number of bytes in the buffer.
func (w *Writer) Len() int { return len(w.buf) }

// Bytes returns the buffer, which is valid until the next write.
func (w *Writer) Bytes() []byte { return w.buf }

// Truncate keeps the first n bytes and clears Overflowed.
func (w *Writer) Truncate(n int) {
	w.buf = w.buf[:n]
	w.overflowed = false
}

// Reset empties the writer and clears Overflowed. Later writes go to buf, which may be nil, and
// the earlier buffer is the caller's to keep.
func (w *Writer) Reset(buf []byte) {
	w.buf = buf[:0]
	w.overflowed = false
}

// OK writes +OK.
func (w *Writer) OK() { w.keep(redcon.AppendOK(w.buf)) }

// Status writes a simple string. CR and LF become spaces.
func (w *Writer) Status(text string) { w.keep(redcon.AppendString(w.buf, text)) }

// Error writes an error. The text starts with its code, as in "ERR syntax error". CR and LF become
// spaces.
func (w *Writer) Error(text string) { w.keep(redcon.AppendError(w.buf, text)) }

// Int writes an integer.
func (w *Writer) Int(n int64) { w.keep(redcon.AppendInt(w.buf, n)) }

// Bulk writes a binary-safe string. A nil b is the empty string, not null.
func (w *Writer) Bulk(b []byte) {
	if w.reserve(len(b)) {
		w.keep(redcon.AppendBulk(w.buf, b))
	}
}

// BulkString is Bulk for a string.
func (w *Writer) BulkString(s string) {
	if w.reserve(len(s)) {
		w.keep(redcon.AppendBulkString(w.buf, s))
	}
}

// Null writes a missing value: the null bulk string in RESP2.
func (w *Writer) Null() { w.either("$-1\r\n", "_\r\n") }

// NullArray writes a missing collection: the null array in RESP2.
func (w *Writer) NullArray() { w.either("*-1\r\n", "_\r\n") }

// Bool writes a boolean: 1 or 0 in RESP2.
func (w *Writer) Bool(v bool) {
	if v {
		w.either(":1\r\n", "#t\r\n")
	} else {
		w.either(":0\r\n", "#f\r\n")
	}
}

// Double writes f as C's %.17g does: a bulk string in RESP2.
func (w *Writer) Double(f float64) {
	var scratch [32]byte
	text := AppendDouble(scratch[:0], f)
	if !w.resp3 {
		w.Bulk(text)
		return
	}
	w.keep(append(append(append(w.buf, ','), text...), crlf...))
}

// Verbatim writes text meant to be shown as it is: a bulk string in RESP2.
func (w *Writer) Verbatim(text string) {
	const format = "txt:"
	if !w.resp3 {
		w.BulkString(text)
	} else if w.reserve(len(text)) {
		b := appendHeader(w.buf, '=', len(format)+len(text))
		w.keep(append(append(append(b, format...), text...), crlf...))
	}
}

// Raw writes bytes that are already encoded.
func (w *Writer) Raw(b []byte) {
	if w.reserve(len(b)) {
		w.keep(append(w.buf, b...))
	}
}

// Array starts an array of n elements.
func (w *Writer) Array(n int) { w.keep(redcon.AppendArray(w.buf, n)) }

// Map starts a map of n pairs: a flat array in RESP2.
func (w *Writer) Map(n int) { w.aggregate('%', n, 2*n) }

// Set starts a set of n elements: an array in RESP2.
func (w *Writer) Set(n int) { w.aggregate('~', n, n) }

// Push starts an out-of-band message of n elements: an array in RESP2.
func (w *Writer) Push(n int) { w.aggregate('>', n, n) }

// InsertArray makes an array of the n elements written since Len returned at. It moves them, so
// nested replies insert the innermost header first.
func (w *Writer) InsertArray(at, n int) { w.insert(at, n, (*Writer).Array) }

// InsertMap is InsertArray for a map of n pairs.
func (w *Writer) InsertMap(at, n int) { w.insert(at, n, (*Writer).Map) }

// InsertSet is InsertArray for a set.
func (w *Writer) InsertSet(at, n int) { w.insert(at, n, (*Writer).Set) }

// insert writes a header at the end and rotates it back to at.
func (w *Writer) insert(at, n int, start func(*Writer, int)) {
	end := len(w.buf)
	start(w, n)
	var header [maxHeader]byte
	size := copy(header[:], w.buf[end:])
	copy(w.buf[at+size:], w.buf[at:end])
	copy(w.buf[at:], header[:size])
}

func (w *Writer) aggregate(kind byte, n, flat int) {
	if w.resp3 {
		w.keep(appendHeader(w.buf, kind, n))
	} else {
		w.Array(flat)
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.resp3 {
		w.keep(append(w.buf, resp3...))
	} else {
		w.keep(append(w.buf, resp2...))
	}
}

// keep adopts b, which is the buffer and one more write, or drops that write if it is over the limit.
func (w *Writer) keep(b []byte) {
	if w.overflowed || (w.limit > 0 && len(b) > w.limit) {
		w.overflowed = true
		b = b[:len(w.buf)]
	}
	w.buf = b
}

// reserve makes room for a payload of n bytes and its framing. It refuses one that is over the limit
// before anything is copied.
func (w *Writer) reserve(n int) bool {
	if w.overflowed || (w.limit > 0 && n > w.limit-len(w.buf)) {
		w.overflowed = true
		return false
	}
	if n += 2 * maxHeader; n > cap(w.buf)-len(w.buf) {
		w.buf = slices.Grow(w.buf, n)
	}
	return true
}

const (
	crlf      = "\r\n"
	maxHeader = len("*-9223372036854775808\r\n")
)

func appendHeader(b []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(b, kind), int64(n), 10), crlf...)
}

// AppendDouble appends the text that Double writes.
func AppendDouble(b []byte, f float64) []byte {
	switch {
	case f == 0 && math.Signbit(f):
		return append(b, "-0"...)
	case math.Abs(f) < 1e17 && f == math.Trunc(f):
		return strconv.AppendInt(b, int64(f), 10)
	case math.IsInf(f, 1):
		return append(b, "inf"...)
	case math.IsInf(f, -1):
		return append(b, "-inf"...)
	case math.IsNaN(f):
		return append(b, "nan"...)
	}
	return strconv.AppendFloat(b, f, 'g', 17, 64)
}
