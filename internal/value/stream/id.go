package stream

import (
	"bytes"
	"cmp"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/value"
)

// An ID names an entry. No entry has the zero ID.
type ID struct{ Ms, Seq uint64 }

// MaxID is the last ID there is.
var MaxID = ID{math.MaxUint64, math.MaxUint64}

// Less reports whether id comes before other.
func (id ID) Less(other ID) bool { return id.Ms < other.Ms || id.Ms == other.Ms && id.Seq < other.Seq }

// Compare orders IDs as cmp.Compare does numbers.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Ms, other.Ms), cmp.Compare(id.Seq, other.Seq))
}

// Next returns the ID after id, unless that is MaxID.
func (id ID) Next() (next ID, ok bool) {
	if id.Seq == math.MaxUint64 {
		return ID{id.Ms + 1, 0}, id != MaxID
	}
	return ID{id.Ms, id.Seq + 1}, true
}

// Prev returns the ID before id, unless that is zero.
func (id ID) Prev() (prev ID, ok bool) {
	if id.Seq == 0 {
		return ID{id.Ms - 1, math.MaxUint64}, id != ID{}
	}
	return ID{id.Ms, id.Seq - 1}, true
}

// Append appends the ID as text: "1700000000000-0".
func (id ID) Append(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, id.Ms, 10), '-'), id.Seq, 10)
}

// ParseID reads "ms-seq", or "ms" alone, which then has the given seq.
func ParseID(text []byte, seq uint64) (id ID, ok bool) {
	const longest = 127
	if len(text) > longest {
		return ID{}, false
	}
	text, _, _ = bytes.Cut(text, []byte{0})
	before, after, both := bytes.Cut(text, []byte{'-'})
	ms, ok := parsePart(before)
	if ok && both {
		seq, ok = parsePart(after)
	}
	return ID{ms, seq}, ok
}

// parsePart is as lenient as Redis, which refuses a well-formed negative int64
// and leaves all else to C's strtoull.
func parsePart(text []byte) (uint64, bool) {
	digits := bytes.TrimLeft(text, " \t\n\v\f\r")
	negative := len(digits) > 0 && digits[0] == '-'
	if negative || len(digits) > 0 && digits[0] == '+' {
		digits = digits[1:]
	}
	if len(digits) == 0 {
		return 0, false // "-" and "+" are common, and strconv's error would allocate
	}
	n, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil || !negative {
		return n, err == nil
	}
	return -n, text[0] != '-' || digits[0] == '0' || n > 1<<63
}

// appendID encodes id as two varints: its milliseconds since base, and its seq.
func appendID(dst []byte, id ID, base uint64) []byte {
	return value.AppendUint(value.AppendUint(dst, id.Ms-base), id.Seq)
}

func readID(r *value.Reader, base uint64) ID { return ID{base + r.Uint(), r.Uint()} }
