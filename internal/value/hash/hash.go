// Package hash is Redis's hash: fields, each with a value and perhaps a deadline.
//
// A packed hash keeps its fields in the order in which they were added, as Redis's
// does. A large one is a dict.Map.
//
// A hash in which some field has a deadline is timed. It has encodings of its own (whole.go,
// patch.go), which need storage format 2, and it leaves them with its last deadline. A field
// whose deadline has come by the cell's Now is overdue: it reads as absent until it is reclaimed.
package hash

import (
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// A Hash is a cell that holds a hash or nothing. The bytes that its methods return
// must not be changed, and are valid until the hash is. It keeps none that it is
// given, and those must not be its own.
type Hash struct{ *value.Cell }

// A Field is one element of a hash.
type Field struct {
	Name, Value []byte
	Deadline    int64 // Unix milliseconds, or 0 for none
}

// Of returns the hash in a cell.
func Of(c *value.Cell) Hash { return Hash{c} }

// Len returns the number of fields.
func (h Hash) Len() int {
	if l, ok := h.Large.(*large); ok {
		return l.Len() - l.deadlines.countDue(h.Now)
	}
	if !h.HasOverdue() {
		n, _ := table.Split(tableOf(h.Packed))
		return n
	}
	n := 0
	for range h.Fields() {
		n++
	}
	return n
}

// Get returns a field's value.
func (h Hash) Get(field []byte) (val []byte, found bool) {
	f, found := h.Find(field)
	return f.Value, found
}

// Find returns a field with its value and its deadline.
func (h Hash) Find(field []byte) (f Field, found bool) {
	if l, ok := h.Large.(*large); ok {
		var i int
		if i, found = l.Find(field); found {
			f = l.field(i)
		}
	} else if start, _, ok := findRow(h.Packed, field); ok {
		f, _ = cutRow(h.Packed[start:], isTimed(h.Packed))
		found = true
	}
	if h.overdue(f.Deadline) {
		return Field{}, false
	}
	return f, found
}

// Set gives a field a value and no deadline, and reports whether the field is new. As with a
// string, writing the same value again is a change.
func (h Hash) Set(field, val []byte) (added bool) {
	if h.HasOverdue() {
		if _, found := h.Find(field); !found {
			h.remove(field)
		}
	}
	table.RecordPut(h.Cell, field, val)
	if h.Large == nil {
		if max(len(field), len(val)) <= table.MaxPackedItem {
			start, end, found := findRow(h.Packed, field)
			if n, _ := table.Split(tableOf(h.Packed)); found || n < shape.MaxPacked {
				h.putRow(start, end, Field{Name: field, Value: val})
				return !found
			}
		}
		h.Grow(unpack(h.Packed))
	}
	return h.Large.(*large).set(field, val)
}

// putRow writes a field over the packed row from start to end, or adds it if end is 0.
func (h Hash) putRow(start, end int, f Field) {
	var buf [2*(1+table.MaxPackedItem) + 1 + deadlineSize]byte
	row, timed := appendPair(buf[:0], f.Name, f.Value), isTimed(h.Packed)
	if timed {
		row = appendDeadlineItem(row, f.Deadline)
	}
	if end == 0 {
		h.Packed = append(recount(h.Packed, 1), row...)
	} else {
		h.Packed = slices.Replace(h.Packed, start, end, row...)
	}
	if timed {
		h.Packed = finishTimed(h.Packed)
	}
}

// Delete removes a field, and reports whether it was there.
func (h Hash) Delete(field []byte) bool {
	if h.HasOverdue() {
		if _, found := h.Find(field); !found {
			return false
		}
	}
	return h.remove(field)
}

// remove is Delete for a field that may be overdue.
func (h Hash) remove(field []byte) bool {
	if l, ok := h.Large.(*large); ok {
		i, found := l.Find(field)
		if found {
			table.RecordDelete(h.Cell, field)
			l.delete(i)
		}
		return found
	}
	start, end, found := findRow(h.Packed, field)
	if found {
		table.RecordDelete(h.Cell, field)
		if h.Packed = recount(slices.Delete(h.Packed, start, end), -1); isTimed(h.Packed) {
			h.Packed = finishTimed(h.Packed)
		}
	}
	return found
}

// All yields each field and its value.
func (h Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, val []byte) bool) {
		h.each(func(f Field) bool { return yield(f.Name, f.Value) })
	}
}

// Fields is All with the deadlines.
func (h Hash) Fields() iter.Seq[Field] {
	return func(yield func(Field) bool) { h.each(yield) }
}

func (h Hash) each(yield func(Field) bool) {
	l, ok := h.Large.(*large)
	if !ok {
		fieldsOf(h.Packed)(func(f Field) bool { return h.overdue(f.Deadline) || yield(f) })
		return
	}
	for i := range l.Len() {
		if f := l.field(i); !h.overdue(f.Deadline) && !yield(f) {
			return
		}
	}
}

// Indexed returns a function that gives the field at a position below Len, and its
// value, in constant time. It is valid until the hash is changed.
func (h Hash) Indexed() func(i int) (field, val []byte) {
	l, ok := h.Large.(*large)
	if ok && !h.HasOverdue() {
		return l.at
	}
	places := make([]int32, 0, h.Len())
	if ok {
		for i := range l.Len() {
			if !h.overdue(l.deadline(i)) {
				places = append(places, int32(i))
			}
		}
		return func(i int) (field, val []byte) { return l.at(int(places[i])) }
	}
	_, rows := table.Split(tableOf(h.Packed))
	for rest := rows; len(rest) > 0; {
		start := len(rows) - len(rest)
		var f Field
		if f, rest = cutRow(rest, isTimed(h.Packed)); !h.overdue(f.Deadline) {
			places = append(places, int32(start))
		}
	}
	return func(i int) (field, val []byte) {
		f, _ := cutRow(rows[places[i]:], false)
		return f.Name, f.Value
	}
}

// Scan is dict.Map's Scan, but visits all of a packed hash at once.
func (h Hash) Scan(cursor uint64, count int, visit func(field, val []byte)) uint64 {
	if l, ok := h.Large.(*large); ok {
		return l.Scan(cursor, count, func(i int) {
			if !h.overdue(l.deadline(i)) {
				visit(l.at(i))
			}
		})
	}
	for field, val := range h.All() {
		visit(field, val)
	}
	return 0
}
