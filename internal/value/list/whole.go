package list

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/value"
)

// Type is this package's value.Type.
var Type value.Type = listType{}

type listType struct{}

// The whole encoding is the number of elements, as the shortest unsigned varint,
// and their entries from left to right. An empty list is no bytes at all.
//
//	| count | length element htgnel | length element htgnel | …
func runOf(whole []byte) run {
	n, size := binary.Uvarint(whole)
	return run{whole[size:], int(n)}
}

// Check implements value.Type.
func (listType) Check(whole []byte) error {
	r := value.Reader{Rest: whole}
	n := r.Uint()
	if n == 0 || len(whole)-len(r.Rest) != lengthSize(int(n)) {
		return value.ErrMalformed
	}
	for ; n > 0 && r.More(); n-- {
		entry := r.Rest
		element := r.Item()
		for i := range lengthSize(len(element)) {
			if r.Byte() != entry[lengthSize(len(element))-1-i] {
				r.Fail()
			}
		}
		if len(entry)-len(r.Rest) != entrySize(element) {
			r.Fail()
		}
	}
	if n > 0 || r.More() {
		r.Fail()
	}
	return r.Err()
}

// Unpack implements value.Type.
func (listType) Unpack(whole []byte) value.Large {
	if r := runOf(whole); r.n > maxPackedLen || len(whole) > maxPackedSize {
		return newDeque(r)
	}
	return nil
}

// Encoding implements value.Type. Redis 7.0 has one for lists of any size.
func (listType) Encoding(*value.Cell) string { return "quicklist" }

// Build implements value.Type.
func (listType) Build(key, whole []byte, emit value.Emit) {
	b := value.NewBatch(key, emit)
	for element := range runOf(whole).all {
		b.Add("RPUSH", element)
	}
	b.Flush()
}
