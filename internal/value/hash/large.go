package hash

import (
	"slices"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

// large is a hash that has outgrown packing.
type large struct {
	dict.Map[[]byte]
	valueBytes int        // the values' capacity
	deadlines  *deadlines // nil unless a field has one
}

func unpack(whole []byte) *large {
	l := new(large)
	for f := range fieldsOf(whole) {
		l.add(f)
	}
	return l
}

func (l *large) add(f Field) {
	if l.set(f.Name, f.Value); f.Deadline != 0 {
		i, _ := l.Find(f.Name)
		l.setDeadline(i, f.Deadline)
	}
}

func (l *large) field(i int) Field {
	return Field{l.Bytes(i), slices.Clip(l.Value(i)), l.deadline(i)}
}

func (l *large) deadline(i int) int64 {
	if l.deadlines == nil {
		return 0
	}
	return l.deadlines.chunks.at(i)
}

func (l *large) setDeadline(i int, deadline int64) {
	if deadline == l.deadline(i) {
		return
	}
	if l.deadlines == nil {
		l.deadlines = new(deadlines)
	}
	if l.deadlines.set(i, deadline); l.deadlines.total().count == 0 {
		l.deadlines = nil
	}
}

func (l *large) span() Span {
	if l.deadlines == nil {
		return Span{}
	}
	total := l.deadlines.total()
	return Span{First: total.first, Last: total.last, All: total.count == l.Len()}
}

func (l *large) at(i int) (field, val []byte) { return l.Bytes(i), slices.Clip(l.Value(i)) }

// set writes over the old value unless that would waste much of its room, or a view
// may be reading it. It takes the field's deadline away.
func (l *large) set(field, val []byte) bool {
	i, added := l.Insert(field)
	stored := l.Edit(i)
	room := cap(*stored)
	if len(val) > room || room > 2*len(val)+16 || l.Viewed() {
		*stored = []byte{}
	}
	*stored = append((*stored)[:0], val...)
	l.valueBytes += cap(*stored) - room
	l.setDeadline(i, 0)
	return added
}

func (l *large) delete(i int) {
	l.valueBytes -= cap(l.Value(i))
	if last := l.Len() - 1; l.deadlines != nil {
		l.setDeadline(i, l.deadline(last)) // the last entry takes the number i
		l.setDeadline(last, 0)
	}
	l.Delete(i)
}

// AppendWhole implements value.Large.
func (l *large) AppendWhole(dst []byte) []byte {
	if l.Empty() {
		return dst
	}
	size := l.KeyBytes() + l.valueBytes + 4*l.Len()
	if l.deadlines != nil {
		dst = l.span().AppendHeader(slices.Grow(dst, size+(1+deadlineSize)*l.Len()))
	}
	dst = value.AppendUint(slices.Grow(dst, size), uint64(l.Len()))
	for i := range l.Len() {
		if dst = appendPair(dst, l.Bytes(i), l.Value(i)); l.deadlines != nil {
			dst = appendDeadlineItem(dst, l.deadline(i))
		}
	}
	return dst
}

// Size implements value.Large.
func (l *large) Size() int { return l.Map.Size() + l.valueBytes + l.deadlines.size() }

// Empty implements value.Large.
func (l *large) Empty() bool { return l.Len() == 0 }

// Prefetch implements value.Prefetcher.
func (l *large) Prefetch(field []byte, step int) {
	if val := l.PrefetchValue(field, step); val != nil && len(*val) > 0 {
		mem.Prefetch(*val)
	}
}
