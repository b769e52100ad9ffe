package stream

// Unknown stands for a count of entries that deletions have put beyond telling.
const Unknown = -1

// A Counter tells how many entries had been added up to some point, by Redis's
// rules. It is valid until the stream's entries or marks change.
type Counter struct {
	Marks
	length int64
	oldest ID
}

// Counter returns a counter for the stream as it is.
func (s Stream) Counter() Counter {
	e, _ := s.Oldest()
	return Counter{s.Marks(), int64(s.Len()), e.ID}
}

// holeFrom reports whether there may be a deleted entry at or after id, and after
// the oldest.
func (c Counter) holeFrom(id ID) bool {
	return c.length > 0 && !c.MaxDeleted.Less(c.oldest) && !c.MaxDeleted.Less(id)
}

// upTo works out the count from id alone, which it can only at the stream's ends.
func (c Counter) upTo(id ID) int64 {
	switch {
	case c.Added == 0 || id == c.Last || c.length == 0 && id.Less(c.Last):
		return c.Added
	case c.Last.Less(id) || c.holeFrom(ID{}) || c.oldest.Less(id):
		return Unknown
	case id == c.oldest:
		return c.Added - c.length + 1
	}
	return c.Added - c.length
}

// Advance returns the position that follows from delivering the entry after at.
func (c Counter) Advance(at Position, id ID) Position {
	switch {
	case at.Read != Unknown && !c.holeFrom(id):
		at.Read++
	case c.Added != 0:
		at.Read = c.upTo(id)
	}
	return Position{id, at.Read}
}

// Lag returns the number of entries added after a position, if that can be told.
func (c Counter) Lag(at Position) (lag int64, known bool) {
	if c.Added == 0 || at.Read == Unknown || c.holeFrom(at.Last) {
		at.Read = c.upTo(at.Last)
	}
	return c.Added - at.Read, at.Read != Unknown
}
