package slot

import "slices"

// A Period says which ranges a shard owned, from just after a time until the next Period.
type Period struct {
	After int64 `json:"after,string"` // the time of the shard's last commit before the Period
	Owned Set   `json:"owned"`
	// MovingTo is the shard that may already serve some of Owned, because a move has paused them.
	MovingTo int `json:"moving_to,omitempty"`
}

// A History is a shard's Periods, oldest first. Once shared it never changes.
type History []Period

// At returns the Period that a time lies in. Before the first, the shard is known to own nothing.
func (h History) At(t int64) Period {
	for _, p := range slices.Backward(h) {
		if p.After < t {
			return p
		}
	}
	return Period{}
}

// OwnedSince returns when the shard gained a range that it owns at a time.
func (h History) OwnedSince(r int, t int64) (since int64) {
	for _, p := range slices.Backward(h) {
		if p.After >= t {
			continue
		}
		if !p.Owned.Has(r) {
			break
		}
		since = p.After
	}
	return since
}

// With returns a History in which p is the last Period, unless p changes nothing.
func (h History) With(p Period) History {
	kept := h
	for len(kept) > 0 && kept[len(kept)-1].After >= p.After {
		kept = kept[:len(kept)-1]
	}
	if n := len(kept); n > 0 && kept[n-1].Owned == p.Owned && kept[n-1].MovingTo == p.MovingTo {
		return kept
	}
	return append(slices.Clip(kept), p)
}

// Then returns a History that is h up to the start of later, and later from there on.
func (h History) Then(later History) History {
	for _, p := range later {
		h = h.With(p)
	}
	return h
}
