// Package hash is Redis's hash: fields, each with a value.
//
// A packed hash keeps its fields in the order in which they were added, as Redis's
// does. A large one is a dict.Map.
package hash

import (
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

var shape = table.Shape{Width: 2, MaxPacked: 512, Put: "HSET", Delete: "HDEL"}

// A Hash is a cell that holds a hash or nothing. The bytes that its methods return
// must not be changed, and are valid until the hash is. It keeps none that it is
// given, and those must not be its own.
type Hash struct{ *value.Cell }

// Of returns the hash in a cell.
func Of(c *value.Cell) Hash { return Hash{c} }

// Len returns the number of fields.
func (h Hash) Len() int {
	if l, ok := h.Large.(*large); ok {
		return l.Len()
	}
	n, _ := table.Split(h.Packed)
	return n
}

func cutPair(rows []byte) (field, val, rest []byte) {
	field, rest = value.CutItem(rows)
	val, rest = value.CutItem(rest)
	return field, val, rest
}

// Get returns a field's value.
func (h Hash) Get(field []byte) (val []byte, found bool) {
	if l, ok := h.Large.(*large); ok {
		return l.get(field)
	}
	start, _, found := shape.Find(h.Packed, field)
	if found {
		_, val, _ = cutPair(h.Packed[start:])
	}
	return val, found
}

// Set gives a field a value, and reports whether the field is new. As with a
// string, writing the same value again is a change.
func (h Hash) Set(field, val []byte) (added bool) {
	table.RecordPut(h.Cell, field, val)
	if h.Large == nil {
		if max(len(field), len(val)) <= table.MaxPackedItem {
			if start, end, found := shape.Find(h.Packed, field); found {
				var row [2 * (1 + table.MaxPackedItem)]byte
				h.Packed = slices.Replace(h.Packed, start, end, appendPair(row[:0], field, val)...)
				return false
			}
			if h.Len() < shape.MaxPacked {
				h.Packed = appendPair(table.Recount(h.Packed, 0, 1), field, val)
				return true
			}
		}
		h.Grow(unpack(h.Packed))
	}
	return h.Large.(*large).set(field, val)
}

func appendPair(dst, field, val []byte) []byte {
	return value.AppendItem(value.AppendItem(dst, field), val)
}

// Delete removes a field, and reports whether it was there.
func (h Hash) Delete(field []byte) bool {
	if l, ok := h.Large.(*large); ok {
		i, found := l.Find(field)
		if found {
			table.RecordDelete(h.Cell, field)
			l.delete(i)
		}
		return found
	}
	start, end, found := shape.Find(h.Packed, field)
	if found {
		table.RecordDelete(h.Cell, field)
		h.Packed = table.Recount(slices.Delete(h.Packed, start, end), 0, -1)
	}
	return found
}

// All yields each field and its value.
func (h Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, val []byte) bool) { h.each(yield) }
}

func (h Hash) each(yield func(field, val []byte) bool) {
	l, ok := h.Large.(*large)
	if !ok {
		pairs(h.Packed)(yield)
		return
	}
	for i := range l.Len() {
		if !yield(l.at(i)) {
			return
		}
	}
}

func pairs(whole []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, val []byte) bool) {
		for _, rows := table.Split(whole); len(rows) > 0; {
			var field, val []byte
			if field, val, rows = cutPair(rows); !yield(field, val) {
				return
			}
		}
	}
}

// Indexed returns a function that gives the field at a position below Len, and its
// value, in constant time. It is valid until the hash is changed.
func (h Hash) Indexed() func(i int) (field, val []byte) {
	if l, ok := h.Large.(*large); ok {
		return l.at
	}
	n, rows := table.Split(h.Packed)
	starts := make([]int32, n)
	for i, rest := 0, rows; i < n; i++ {
		starts[i] = int32(len(rows) - len(rest))
		_, _, rest = cutPair(rest)
	}
	return func(i int) (field, val []byte) {
		field, val, _ = cutPair(rows[starts[i]:])
		return field, val
	}
}

// Scan is dict.Map's Scan, but visits all of a packed hash at once.
func (h Hash) Scan(cursor uint64, count int, visit func(field, val []byte)) uint64 {
	if l, ok := h.Large.(*large); ok {
		return l.Scan(cursor, count, func(i int) { visit(l.at(i)) })
	}
	for field, val := range pairs(h.Packed) {
		visit(field, val)
	}
	return 0
}
