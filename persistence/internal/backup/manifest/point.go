package manifest

import (
	"cmp"
	"errors"
	"slices"
)

// A Point is a moment that can be restored.
type Point struct {
	Run  *Run
	Time int64
	// Span is the one that contains Time. It is not cut: see Span.Until.
	Span Span
	// PastEnd says that the time which was asked for is after the run's end, so that Time is the end.
	PastEnd bool
}

// At finds what a shard held at a time, or with 0 at the end. It uses the newest run whose Since is not
// later, and that has anything to restore. It fails with ErrNothingToRestore, a *GapError, or the
// *DamageError of a tail that it needs.
func (m *Manifest) At(shard Shard, t int64) (Point, error) {
	runs := m.RunsOf(shard)
	i := len(runs) - 1
	for t != 0 && i > 0 && runs[i].Since > t {
		i--
	}
	for ; i >= 0; i-- {
		p, err := m.AtIn(runs[i], t)
		if errors.Is(err, ErrNothingToRestore) {
			continue
		}
		// The runs that carry on from this one know whether its end is followed by a gap.
		for ; p.PastEnd && i+1 < len(runs) && runs[i+1].CarriesOn(runs[i]); i++ {
			if later, err := m.AtIn(runs[i+1], t); err != nil || !later.PastEnd {
				return later, err
			}
		}
		return p, err
	}
	return Point{}, ErrNothingToRestore
}

// AtIn is At within one run's lineage.
func (m *Manifest) AtIn(r *Run, t int64) (Point, error) {
	spans := m.Lineage(r)
	if r.Expired && t != 0 && (len(spans) == 0 || t > spans[len(spans)-1].To) {
		return Point{}, &GapError{At: t}
	}
	if len(spans) == 0 {
		return Point{}, ErrNothingToRestore
	}
	last := spans[len(spans)-1]
	if t == 0 || t > last.To {
		if r.TailDamage != nil {
			return Point{}, r.TailDamage
		}
		return Point{Run: r, Time: last.To, Span: last, PastEnd: t != 0}, nil
	}
	i, _ := slices.BinarySearchFunc(spans, t, func(s Span, t int64) int { return cmp.Compare(s.To, t) })
	switch {
	case spans[i].Contains(t):
		return Point{Run: r, Time: t, Span: spans[i]}, nil
	case i == 0:
		return Point{}, &GapError{At: t, After: spans[0].From}
	}
	return Point{}, &GapError{At: t, Before: spans[i-1].To, After: spans[i].From}
}
