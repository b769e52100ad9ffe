package hash

import (
	"math"

	"github.com/yoredb/yore/internal/value"
)

// MaxDeadline is the latest deadline that a field can have, as in Redis. It is in the year 4199.
const MaxDeadline = 1<<46 - 1

// A Span sums up a hash's deadlines. The zero Span is that of a hash with none.
type Span struct {
	First, Last int64 // the earliest and the latest
	All         bool  // every field has one
}

// Timed reports whether any field has a deadline.
func (s Span) Timed() bool { return s.First != 0 }

// End returns the deadline at which no field is left, or 0 if there is none.
func (s Span) End() int64 {
	if s.All {
		return s.Last
	}
	return 0
}

// add counts one more field into a span that began with All set.
func (s *Span) add(deadline int64) {
	if deadline == 0 {
		s.All = false
		return
	}
	if s.Last = max(s.Last, deadline); s.First == 0 || deadline < s.First {
		s.First = deadline
	}
}

// SpanOf returns the span of a hash in either form, in constant time. It includes overdue fields.
func SpanOf(packed []byte, l value.Large) Span {
	if l, ok := l.(*large); ok {
		return l.span()
	}
	if !isTimed(packed) {
		return Span{}
	}
	return readSpan(packed)
}

// Span is SpanOf for the cell.
func (h Hash) Span() Span { return SpanOf(h.Packed, h.Large) }

func (h Hash) overdue(deadline int64) bool { return deadline != 0 && deadline <= h.Now }

// HasOverdue reports whether Reclaim has anything to remove.
func (h Hash) HasOverdue() bool { return h.Now != 0 && h.overdue(h.Span().First) }

// SetDeadline gives a field a deadline, or with 0 takes its deadline away. It reports whether the
// field is there. The deadline must not be negative, and one above MaxDeadline is lowered to that.
func (h Hash) SetDeadline(field []byte, deadline int64) bool {
	f, found := h.Find(field)
	if !found || deadline == 0 && f.Deadline == 0 {
		return found
	}
	f.Deadline = min(deadline, MaxDeadline)
	h.Change()
	h.Patch = appendDeadlineStep(h.Patch, field, f.Deadline)
	if l, ok := h.Large.(*large); ok {
		i, _ := l.Find(field)
		l.setDeadline(i, f.Deadline)
		return true
	}
	if !isTimed(h.Packed) {
		h.Packed = toTimed(h.Packed)
	}
	start, end, _ := findRow(h.Packed, field)
	h.putRow(start, end, f)
	return true
}

// Overdue returns the names of up to limit overdue fields. They stay valid when the hash changes.
func (h Hash) Overdue(limit int) (names [][]byte) {
	if !h.HasOverdue() {
		return nil
	}
	if l, ok := h.Large.(*large); ok {
		for i := range l.deadlines.due(h.Now) {
			if names = append(names, l.Bytes(i)); len(names) == limit {
				break
			}
		}
		return names
	}
	for f := range fieldsOf(h.Packed) {
		if h.overdue(f.Deadline) && len(names) < limit {
			names = append(names, append([]byte{}, f.Name...))
		}
	}
	return names
}

// Reclaim removes up to limit overdue fields, and returns how many.
func (h Hash) Reclaim(limit int) int {
	names := h.Overdue(limit)
	for _, name := range names {
		h.remove(name)
	}
	return len(names)
}

// WithoutOverdue returns a whole encoding less the fields that are overdue at a Unix millisecond.
// The result is whole itself if none is, and empty if all are.
func WithoutOverdue(whole []byte, now int64) []byte {
	if !Of(&value.Cell{Packed: whole, Now: now}).HasOverdue() {
		return whole
	}
	var c value.Cell
	c.Load(Type, whole)
	c.Now = now
	Of(&c).Reclaim(math.MaxInt)
	return c.AppendWhole(nil)
}

// WithoutDeadlines returns a whole encoding in which no field has a deadline. It leaves whole alone.
func WithoutDeadlines(whole []byte) []byte {
	if !isTimed(whole) {
		return whole
	}
	return appendPlain(nil, whole)
}
