package stream

import (
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// The whole encoding, in which every list is in ascending order:
//
//	whole    = marks count entry… count group… [signed(active)…]
//	marks    = id(last) id(max deleted) signed(added)
//	group    = item(name) position count consumer…
//	position = id(last delivered) signed(read)
//	consumer = item(name) signed(seen) count pending…
//	pending  = id signed(time) signed(deliveries)
//	id       = ms seq
//
// An entry (see Entry) counts its ms from the one before, and may share its names.
//
// The active times are those of all consumers, in order. They are left out if each equals the
// consumer's seen time, as it always does in storage format 1.

func appendMarks(dst []byte, m Marks) []byte {
	return value.AppendInt(appendID(appendID(dst, m.Last, 0), m.MaxDeleted, 0), m.Added)
}

func readMarks(r *value.Reader) Marks { return Marks{readID(r, 0), readID(r, 0), r.Int()} }

func appendPosition(dst []byte, at Position) []byte {
	return value.AppendInt(appendID(dst, at.Last, 0), at.Read)
}

func readPosition(r *value.Reader) Position { return Position{readID(r, 0), r.Int()} }

func appendPending(dst []byte, p Pending) []byte {
	return value.AppendInt(value.AppendInt(appendID(dst, p.ID, 0), p.Time), p.Count)
}

func readPending(r *value.Reader) Pending {
	return Pending{ID: readID(r, 0), Time: r.Int(), Count: r.Int()}
}

func appendName(dst []byte, name string) []byte { return append(appendCount(dst, len(name)), name...) }

func appendCount(dst []byte, n int) []byte { return value.AppendUint(dst, uint64(n)) }

func (s *state) AppendWhole(dst []byte) []byte {
	dst = appendCount(appendMarks(slices.Grow(dst, s.Size()), s.Marks), s.entries.length)
	var prev Entry
	s.entries.ascend(ID{}, MaxID, func(e Entry) bool {
		dst, prev = appendEntry(dst, e, prev.ID.Ms, prev.names), e
		return true
	})
	return s.appendGroups(dst)
}

func (s *state) appendGroups(dst []byte) []byte {
	dst = appendCount(dst, s.groups.Len())
	for name, g := range s.groups.Scan {
		dst = appendCount(appendPosition(appendName(dst, name), g.Position), g.consumers.Len())
		for name, k := range g.consumers.Scan {
			dst = appendCount(value.AppendInt(appendName(dst, name), k.seen), k.pending.Len())
			for id := range k.pending.Scan {
				p, _ := g.pending.Get(Pending{ID: id})
				dst = appendPending(dst, p)
			}
		}
	}
	if s.hasActiveTimes() {
		for k := range s.consumers {
			dst = value.AppendInt(dst, k.active)
		}
	}
	return dst
}

// consumers yields the consumers of every group.
func (s *state) consumers(yield func(*consumer) bool) {
	for _, g := range s.groups.Scan {
		for _, k := range g.consumers.Scan {
			if !yield(k) {
				return
			}
		}
	}
}

func (s *state) hasActiveTimes() bool {
	for k := range s.consumers {
		if k.active != k.seen {
			return true
		}
	}
	return false
}

// decode fills in all but the entries, which it passes to each.
func (s *state) decode(whole []byte, each func(Entry)) error {
	r := value.Reader{Rest: whole}
	s.Marks = readMarks(&r)
	var prev Entry
	for range r.Uint() {
		e := readEntry(&r, prev.ID.Ms, prev.names)
		if r.Err() != nil || !prev.ID.Less(e.ID) || s.Last.Less(e.ID) {
			return value.ErrMalformed
		}
		each(e)
		prev = e
	}
	for n := r.Uint(); n > 0 && r.Err() == nil; n-- {
		s.decodeGroup(&r)
	}
	if r.More() {
		for k := range s.consumers {
			k.active = r.Int()
		}
		if r.More() || !s.hasActiveTimes() {
			r.Fail()
		}
	}
	return r.Err()
}

func (s *state) decodeGroup(r *value.Reader) {
	groups := s.groups.Len()
	g := s.addGroup(r.Item(), readPosition(r))
	consumers := r.Uint()
	for n := consumers; n > 0 && r.Err() == nil; n-- {
		k := s.addConsumer(g, r.Item(), r.Int())
		for n := r.Uint(); n > 0 && r.Err() == nil; n-- {
			p := readPending(r)
			if p.owner = k; !s.assign(g, p) {
				r.Fail()
			}
		}
	}
	if s.groups.Len() == groups || uint64(g.consumers.Len()) != consumers {
		r.Fail() // a name came twice
	}
}

func (streamType) Check(whole []byte) error { return new(state).decode(whole, func(Entry) {}) }

func (streamType) Unpack(whole []byte) value.Large {
	if len(whole) == 0 {
		return nil
	}
	s := new(state)
	_ = s.decode(whole, s.entries.load) // it has passed Check
	return s
}
