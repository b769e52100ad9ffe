// Package stream is Redis's stream: entries in the order of their IDs, and the
// consumer groups that read them.
//
// Invariants:
//   - A stream is always large, never packed, and is not Empty without entries.
//   - No entry's ID is above Marks.Last.
//   - A pending entry is in its group's list and in that of exactly one consumer.
//     The entry itself may have been deleted.
//   - No encoding depends on where blocks end, so loading may move those places.
//
// Times are Unix milliseconds. All state can be read through Stream, Group and
// Consumer, and written through Add, SetMarks, AddGroup, AddConsumer, SetActive and Assign.
package stream

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/yoredb/yore/internal/value"
)

// Type is this package's value.Type.
var Type value.Type = streamType{}

type streamType struct{}

func (streamType) Encoding(*value.Cell) string { return "stream" }

// Marks are what a stream remembers of entries, even of those that are gone.
type Marks struct {
	Last       ID    // new entries must come after it
	MaxDeleted ID    // trimming does not count
	Added      int64 // entries, ever
}

// state is the large form.
type state struct {
	Marks
	entries     chain
	groups      btree.Map[string, *group]
	groupMemory int

	// What the patch being written has chosen. See Stream.record.
	chosenGroup    *group
	chosenConsumer *consumer
}

const stateOverhead = 208

func (s *state) Size() int   { return stateOverhead + s.entries.memory + s.groupMemory }
func (s *state) Empty() bool { return false }

// A Stream is a handle on a cell. An absent one reads as empty, and is created by
// its first change.
type Stream struct{ *value.Cell }

// absent is never changed.
var absent state

func (s Stream) state() *state {
	if s.Large == nil {
		return &absent
	}
	return s.Large.(*state)
}

// Exists reports whether there is a stream, with or without entries.
func (s Stream) Exists() bool { return s.Large != nil }

// Len returns the number of entries.
func (s Stream) Len() int { return s.state().entries.length }

// Blocks returns the number of blocks that hold them.
func (s Stream) Blocks() int { return len(s.state().entries.blocks) }

// Marks returns the stream's marks.
func (s Stream) Marks() Marks { return s.state().Marks }

// Range yields the entries from one ID to another, inclusive. Groups may be changed
// meanwhile, but not entries.
func (s Stream) Range(from, to ID, reverse bool) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		if reverse {
			s.state().entries.descend(from, to, yield)
		} else {
			s.state().entries.ascend(from, to, yield)
		}
	}
}

func (s Stream) first(from, to ID, reverse bool) (Entry, bool) {
	for e := range s.Range(from, to, reverse) {
		return e, true
	}
	return Entry{}, false
}

// Get returns one entry.
func (s Stream) Get(id ID) (Entry, bool) { return s.first(id, id, false) }

// Oldest returns the first entry. If there is none, its ID is zero.
func (s Stream) Oldest() (Entry, bool) { return s.first(ID{}, MaxID, false) }

// Newest returns the last entry. If there is none, its ID is zero.
func (s Stream) Newest() (Entry, bool) { return s.first(ID{}, MaxID, true) }

// HasAfter reports whether any entry comes after id.
func (s Stream) HasAfter(id ID) bool {
	if !id.Less(s.Marks().Last) {
		return false
	}
	from, _ := id.Next()
	_, ok := s.first(from, MaxID, false)
	return ok
}

// Add appends an entry, whose ID must be above Marks.Last. pairs are names and
// values in turn, at least one of each.
func (s Stream) Add(id ID, pairs [][]byte) { s.AddWithin(defaultLimits, id, pairs) }

// AddWithin is Add with other limits for the last block.
func (s Stream) AddWithin(limits BlockLimits, id ID, pairs [][]byte) {
	st := s.record(opAdd)
	start := len(s.Patch)
	s.Patch = appendPairs(s.Patch, id, pairs)
	e, _ := cutEntry(s.Patch[start:], 0, nil)
	st.add(e, limits)
}

func (s *state) add(e Entry, limits BlockLimits) {
	s.entries.add(e, limits)
	s.Last = e.ID
	s.Added++
}

// Delete removes an entry, and reports whether it was there.
func (s Stream) Delete(id ID) bool {
	if _, ok := s.Get(id); !ok {
		return false
	}
	st := s.record(opDelete)
	s.Patch = appendID(s.Patch, id, 0)
	st.entries.remove(id)
	if st.MaxDeleted.Less(id) {
		st.MaxDeleted = id
	}
	return true
}

// Trim removes the oldest entries and returns their number.
func (s Stream) Trim(t Trim) int {
	n := s.Len() - s.state().entries.survivors(t)
	switch t.Refs {
	case OnlyAcked:
		return s.trimAcked(t, n)
	case DeleteRefs:
		s.ackOldest(n)
	case KeepRefs:
	}
	s.removeOldest(n)
	return n
}

func (s Stream) removeOldest(n int) {
	if left := s.Len() - n; n > 0 {
		s.record(opTrim).entries.keep(left)
		s.Patch = value.AppendUint(s.Patch, uint64(left))
	}
}

// SetMarks replaces the marks. m.Last must not be below the newest entry.
func (s Stream) SetMarks(m Marks) {
	if !s.Exists() || m != s.Marks() {
		s.record(opMarks).Marks = m
		s.Patch = appendMarks(s.Patch, m)
	}
}
