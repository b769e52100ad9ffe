package stream

// A RefPolicy says what removing an entry means for the groups that refer to it.
type RefPolicy uint8

const (
	// KeepRefs leaves the entry's ID pending wherever it is.
	KeepRefs RefPolicy = iota
	// DeleteRefs also takes the ID out of every group's pending list.
	DeleteRefs
	// OnlyAcked removes an entry only if every group has read it and none has it pending.
	OnlyAcked
)

// Referenced reports whether some group has the ID pending, or has yet to read that far.
func (s Stream) Referenced(id ID) bool {
	for g := range s.Groups {
		if _, pending := g.Find(id); pending || g.Position().Last.Less(id) {
			return true
		}
	}
	return false
}

// AckEverywhere takes the ID out of every group's pending list.
func (s Stream) AckEverywhere(id ID) {
	for g := range s.Groups {
		g.Ack(id)
	}
}

// ackOldest is AckEverywhere for the first n entries.
func (s Stream) ackOldest(n int) {
	for e := range s.Range(ID{}, MaxID, false) {
		if n--; n < 0 {
			return
		}
		s.AckEverywhere(e.ID)
	}
}

// trimAcked removes up to n of the oldest entries that t allows and no group refers to, and
// returns their number. Those that come after an entry that stays count as deleted.
func (s Stream) trimAcked(t Trim, n int) int {
	readByAll := MaxID
	for g := range s.Groups {
		if last := g.Position().Last; last.Less(readByAll) {
			readByAll = last
		}
	}
	var later []ID
	leading, skipped := 0, false
	for e := range s.Range(ID{}, readByAll, false) {
		if leading+len(later) == n || t.MaxLen < 0 && !e.ID.Less(t.MinID) {
			break
		}
		switch {
		case s.Referenced(e.ID):
			skipped = true
		case skipped:
			later = append(later, e.ID)
		default:
			leading++
		}
	}
	s.removeOldest(leading)
	for _, id := range later {
		s.Delete(id)
	}
	return leading + len(later)
}
