// Package table holds the encodings that hashes and sets share. Both are rows of
// items whose first is unique: a field and its value, or a member alone.
package table

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// A Shape is what tells one type's tables from another's.
type Shape struct {
	Width       int    // items in a row: 1 to 3
	MaxPacked   int    // rows in a packed table
	Put, Delete string // the Redis commands that do so
}

// MaxPackedItem is the length of the longest item in a packed table.
const MaxPackedItem = 64

// Split returns a table's number of rows, and the rows. An encoded table is that
// number, as an unsigned varint, and the items. An empty one is no bytes at all.
//
//	| count | length key | length value | length key | length value | …
func Split(table []byte) (n int, rows []byte) {
	count, size := binary.Uvarint(table)
	return int(count), table[size:]
}

// Recount adds delta to the count of the table that starts at b[at].
func Recount(b []byte, at, delta int) []byte {
	n, rows := Split(b[at:])
	if n+delta == 0 {
		return b[:at]
	}
	var count [binary.MaxVarintLen64]byte
	return slices.Replace(b, at, len(b)-len(rows), value.AppendUint(count[:0], uint64(n+delta))...)
}

// Check vets a table from outside the process. It looks for repeated keys only in
// one that could stay packed: unpacking merges them.
func (s Shape) Check(table []byte) error {
	r := value.Reader{Rest: table}
	n := r.Uint()
	if n == 0 || n > uint64(len(table)) {
		return value.ErrMalformed
	}
	keys := make([][]byte, 0, 16)
	for i := range int(n) * s.Width {
		if item := r.Item(); i%s.Width == 0 && int(n) <= s.MaxPacked {
			keys = append(keys, item)
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	if r.More() || len(slices.CompactFunc(keys, bytes.Equal)) < len(keys) {
		r.Fail()
	}
	return r.Err()
}

// Packable reports whether a table is small enough to stay packed.
func (s Shape) Packable(table []byte) bool {
	n, rows := Split(table)
	if n > s.MaxPacked {
		return false
	}
	for len(rows) > MaxPackedItem {
		var item []byte
		if item, rows = value.CutItem(rows); len(item) > MaxPackedItem {
			return false
		}
	}
	return true
}

// Find returns where the row with a key starts and ends in a packed table.
func (s Shape) Find(table, key []byte) (start, end int, found bool) {
	for _, rows := Split(table); len(rows) > 0; {
		start = len(table) - len(rows)
		var item []byte
		if item, rows = value.CutItem(rows); s.Width > 1 {
			if _, rows = value.CutItem(rows); s.Width > 2 {
				_, rows = value.CutItem(rows)
			}
		}
		// Keys often share a prefix, so the last byte rules most of them out.
		if n := len(key); len(item) == n && (n == 0 || item[n-1] == key[n-1] && bytes.Equal(item, key)) {
			return start, len(table) - len(rows), true
		}
	}
	return 0, 0, false
}
