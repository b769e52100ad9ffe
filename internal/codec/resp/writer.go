package resp

import (
	"math"
	"strconv"

	"github.com/tidwall/redcon"
)

// A Writer is a buffer of encoded replies. The zero value is empty, speaks RESP2 and has no limit.
// It is not safe for concurrent use.
type Writer struct {
	pieces [][]byte // the start of a large buffer
	sealed int      // the bytes in pieces
	buf    []byte   // the rest, to which writes are added
	copied []byte   // the latest payload that was copied to a piece of its own

	budget  Budget // may be nil
	taken   int    // from budget
	assured int    // the Len up to which budget refuses nothing

	limit      int // 0 is none
	overflowed bool
	counting   bool // see Expect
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

// OK writes +OK.
func (w *Writer) OK() { w.keep(redcon.AppendOK(w.tail())) }

// Status writes a simple string. CR and LF become spaces.
func (w *Writer) Status(text string) {
	if w.reserve(len(text)) {
		w.keep(redcon.AppendString(w.buf, text))
	}
}

// Error writes an error. The text starts with its code, as in "ERR syntax error". CR and LF become
// spaces.
func (w *Writer) Error(text string) {
	if w.reserve(len(text)) {
		w.keep(redcon.AppendError(w.buf, text))
	}
}

// Int writes an integer.
func (w *Writer) Int(n int64) { w.keep(redcon.AppendInt(w.tail(), n)) }

// Bulk writes a binary-safe string. A nil b is the empty string, not null.
func (w *Writer) Bulk(b []byte) {
	switch n := len(b); {
	case !w.hasRoom(n):
		growForBulk(w, b)
	case n < 10 || n > 99:
		w.keep(redcon.AppendBulk(w.buf, b))
	default: // most elements of a long reply, for which formatting the length would be most of the work
		w.keep(append(append(append(w.buf, '$', byte('0'+n/10), byte('0'+n%10), '\r', '\n'), b...), crlf...))
	}
}

// BulkString is Bulk for a string.
func (w *Writer) BulkString(s string) {
	if w.hasRoom(len(s)) {
		w.keep(redcon.AppendBulkString(w.buf, s))
	} else {
		growForBulk(w, s)
	}
}

// BulkShared is Bulk for bytes that will never change. A large reply refers to them, and has no copy.
func (w *Writer) BulkShared(b []byte) {
	if len(b) < minShared || w.Len()+len(b) <= maxGrown || w.counting {
		w.Bulk(b)
	} else if w.admit(bulkSize(len(b))) && w.admitPiece(len(b)) {
		w.addPayload(b)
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
	w.keep(append(append(append(w.tail(), ','), text...), crlf...))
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
func (w *Writer) Array(n int) { w.keep(redcon.AppendArray(w.tail(), n)) }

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

// insert writes a header at the end and moves it back to at.
func (w *Writer) insert(at, n int, start func(*Writer, int)) {
	end := len(w.tail())
	if start(w, n); w.overflowed {
		return
	}
	var header [maxHeader]byte
	size := copy(header[:], w.buf[end:])
	w.buf = w.buf[:end]
	w.Replace(at, at, header[:size])
}

func (w *Writer) aggregate(kind byte, n, flat int) {
	if w.resp3 {
		w.keep(appendHeader(w.tail(), kind, n))
	} else {
		w.Array(flat)
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.resp3 {
		w.keep(append(w.tail(), resp3...))
	} else {
		w.keep(append(w.tail(), resp2...))
	}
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
