package stream

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/yoredb/yore/internal/value"
)

// An Entry is an ID and at least one field. Its bytes are valid until the stream
// next changes.
//
// The names are apart from the values, because neighbours mostly have the same
// names and then share them. Blocks, patches and the whole encoding all use
//
//	entry  = id item(names) item(values)
//	names  = count item(name)…, or nothing if they are shared
//	values = item(value)…
type Entry struct {
	ID            ID
	names, values []byte
}

// Len returns the number of fields.
func (e Entry) Len() int {
	n, _ := binary.Uvarint(e.names)
	return int(n)
}

// Fields yields each name with its value. Names may repeat.
func (e Entry) Fields(yield func(name, val []byte) bool) {
	_, n := binary.Uvarint(e.names)
	for names, values := e.names[n:], e.values; len(names) > 0; {
		var name, val []byte
		name, names = value.CutItem(names)
		val, values = value.CutItem(values)
		if !yield(name, val) {
			return
		}
	}
}

// SameFields reports whether two entries have the same names and values, in the same order.
func (e Entry) SameFields(other Entry) bool {
	return bytes.Equal(e.names, other.names) && bytes.Equal(e.values, other.values)
}

// appendEntry encodes e for a reader who knows base and the shared names.
func appendEntry(dst []byte, e Entry, base uint64, shared []byte) []byte {
	if bytes.Equal(e.names, shared) {
		e.names = nil
	}
	return value.AppendItem(value.AppendItem(appendID(dst, e.ID, base), e.names), e.values)
}

// appendPairs encodes an entry, sharing nothing, from names and values in turn.
func appendPairs(dst []byte, id ID, pairs [][]byte) []byte {
	count := uint64(len(pairs) / 2)
	sizes := [2]int{varintSize(count), 0}
	for i, b := range pairs {
		sizes[i%2] += varintSize(uint64(len(b))) + len(b)
	}
	dst = appendID(dst, id, 0)
	for half, size := range sizes {
		dst = value.AppendUint(dst, uint64(size))
		if half == 0 {
			dst = value.AppendUint(dst, count)
		}
		for i := half; i < len(pairs); i += 2 {
			dst = value.AppendItem(dst, pairs[i])
		}
	}
	return dst
}

func varintSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

// cutEntry splits the first entry off bytes that are known to be well formed.
func cutEntry(b []byte, base uint64, shared []byte) (e Entry, rest []byte) {
	ms, n := binary.Uvarint(b)
	seq, m := binary.Uvarint(b[n:])
	e.ID = ID{base + ms, seq}
	e.names, rest = value.CutItem(b[n+m:])
	e.values, rest = value.CutItem(rest)
	if len(e.names) == 0 {
		e.names = shared
	}
	return e, rest
}

// readEntry is cutEntry for bytes that may be malformed.
func readEntry(r *value.Reader, base uint64, shared []byte) Entry {
	e := Entry{readID(r, base), r.Item(), r.Item()}
	if len(e.names) == 0 {
		e.names = shared
	}
	names, values := value.Reader{Rest: e.names}, value.Reader{Rest: e.values}
	count, found := names.Uint(), uint64(0)
	for ; names.More(); found++ {
		names.Item()
		values.Item()
	}
	if count == 0 || count != found || values.More() || names.Err() != nil || values.Err() != nil {
		r.Fail()
	}
	return e
}
