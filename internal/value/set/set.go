// Package set is Redis's set: distinct members, in no promised order.
//
// A set starts as sorted integers if its first member is one, becomes a packed table
// on gaining a member that is not, and a dict.Map when it outgrows either.
package set

import (
	"iter"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

var shape = table.Shape{Width: 1, MaxPacked: 128, Put: "SADD", Delete: "SREM"}

// A Set is a cell that holds a set or nothing. The bytes that its methods return
// must not be changed, and are valid until the set is. It keeps none that it is
// given.
type Set struct{ *value.Cell }

// Of returns the set in a cell.
func Of(c *value.Cell) Set { return Set{c} }

// tabled reports whether the set is a packed table. If it is neither that nor
// large, it is integers, of which there may be none.
func (s Set) tabled() bool { return len(s.Packed) > 0 && s.Packed[0] == tableForm }

// Len returns the number of members.
func (s Set) Len() int {
	if l, ok := s.Large.(*large); ok {
		return l.Len()
	}
	if s.tabled() {
		n, _ := table.Split(s.Packed[1:])
		return n
	}
	return integers(s.Packed).len()
}

// locate returns a member's entry in a large set, or else its place in Packed.
func (s Set) locate(member []byte) (start, end int, found bool) {
	if l, ok := s.Large.(*large); ok {
		start, found = l.Find(member)
		return start, start, found
	}
	if s.tabled() {
		start, end, found = shape.Find(s.Packed[1:], member)
		return 1 + start, 1 + end, found
	}
	n, ok := number.ParseInt(member)
	if !ok || len(s.Packed) == 0 {
		return 0, 0, false
	}
	ints := integers(s.Packed)
	i, found := ints.search(n)
	return ints.offset(i), ints.offset(i + 1), found
}

// Has reports whether member is one.
func (s Set) Has(member []byte) bool {
	_, _, found := s.locate(member)
	return found
}

// Add adds a member, and reports whether it is new.
func (s Set) Add(member []byte) bool {
	if s.Has(member) {
		return false
	}
	table.RecordPut(s.Cell, member)
	s.insert(member)
	return true
}

// Fill adds members without writing a patch, so it is only for a set that is
// stored whole, or not at all.
func (s Set) Fill(members iter.Seq[[]byte]) {
	for member := range members {
		if !s.Has(member) {
			s.Change()
			s.insert(member)
		}
	}
}

// insert adds a member that is not there, in the smallest form that can take it.
func (s Set) insert(member []byte) {
	if s.Large == nil {
		n, isInteger := number.ParseInt(member)
		switch {
		case isInteger && !s.tabled() && s.Len() < maxIntegers:
			s.Packed = integers(s.Packed).insert(n)
			return
		case len(member) <= table.MaxPackedItem && s.Len() < shape.MaxPacked:
			if !s.tabled() {
				s.Packed = integers(s.Packed).asTable()
			}
			s.Packed = value.AppendItem(table.Recount(s.Packed, 1, 1), member)
			return
		}
		s.Grow(unpack(s.Packed))
	}
	s.Large.(*large).Insert(member)
}

// Remove removes a member, which may be the set's own bytes, and reports whether
// it was there.
func (s Set) Remove(member []byte) bool {
	start, end, found := s.locate(member)
	if !found {
		return false
	}
	table.RecordDelete(s.Cell, member)
	if l, ok := s.Large.(*large); ok {
		l.Delete(start)
		return true
	}
	if s.Packed = slices.Delete(s.Packed, start, end); s.tabled() {
		s.Packed = table.Recount(s.Packed, 1, -1)
	}
	if len(s.Packed) == 1 {
		s.Packed = s.Packed[:0]
	}
	return true
}

// Clear removes every member. It needs no patch, since the key is then deleted, so
// it must be the command's last change to the set.
func (s Set) Clear() {
	if !s.Empty() {
		s.Change()
		s.Packed, s.Large = nil, nil
	}
}

// At returns the member at a position below Len. It may write it to scratch.
func (s Set) At(i int, scratch []byte) (member []byte) {
	if l, ok := s.Large.(*large); ok {
		return l.Bytes(i)
	}
	if !s.tabled() {
		return strconv.AppendInt(scratch[:0], integers(s.Packed).at(i), 10)
	}
	_, rows := table.Split(s.Packed[1:])
	for range i + 1 {
		member, rows = value.CutItem(rows)
	}
	return member
}

// All yields the members. They stay valid after the loop.
func (s Set) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.each(yield) }
}

func (s Set) each(yield func([]byte) bool) {
	l, ok := s.Large.(*large)
	if !ok {
		members(s.Packed)(yield)
		return
	}
	for i := range l.Len() {
		if !yield(l.Bytes(i)) {
			return
		}
	}
}

func members(whole []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if len(whole) == 0 || whole[0] != tableForm {
			integers(whole).each(yield)
			return
		}
		for _, rows := table.Split(whole[1:]); len(rows) > 0; {
			var member []byte
			if member, rows = value.CutItem(rows); !yield(member) {
				return
			}
		}
	}
}

// Scan is dict.Map's Scan, but visits all of a packed set at once.
func (s Set) Scan(cursor uint64, count int, visit func(member []byte)) uint64 {
	if l, ok := s.Large.(*large); ok {
		return l.Scan(cursor, count, func(i int) { visit(l.Bytes(i)) })
	}
	for member := range members(s.Packed) {
		visit(member)
	}
	return 0
}
