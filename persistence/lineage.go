package persistence

import (
	"context"
	"iter"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
)

// A range that came from another shard brought its past in files of its own: an
// inheritance. Its history is those files, and then the store's own from the arrival on:
//
//	inheritance  snapshot ── segment ── snapshot ── segment ┐ until
//	                                                        ▼ arrived
//	own          snapshot ── segment ───────────────── seg┄┄ment ── snapshot ── segment…
//
// What the store's own files say of the range before that, flushes too, is no part of
// it. Once the own horizon has passed the arrival, the inheritance goes. A range that
// moves on takes both with it as one inheritance, so there are never more than two.

// An inheritance is the history that one part of an arrival brought. Like the view that
// has it, it never changes.
type inheritance struct {
	view
	origin commit.Origin
	// ranges are those that have not departed since. If there are none the times are 0,
	// and the files are kept only for a recovery that replays the arrival.
	ranges         slot.Set
	until, arrived int64
}

// heirs yields the inheritances that have some of the past of the ranges, and of which.
func (v *view) heirs(ranges slot.Set) iter.Seq2[*inheritance, slot.Set] {
	return func(yield func(*inheritance, slot.Set) bool) {
		for _, in := range v.inherited {
			if some := in.ranges.Intersect(ranges); !some.Empty() && in.arrived > v.horizon() && !yield(in, some) {
				return
			}
		}
	}
}

// needs reports whether a read or a recovery can still reach an inheritance.
func (v *view) needs(in *inheritance) bool {
	if in.ranges.Empty() {
		return v.movedAt > v.horizon()
	}
	return in.arrived > v.horizon()
}

// everyFile returns the own files and then the inherited ones. They are removed in that
// order, so an inheritance outlasts the history that leads up to its arrival.
func (v *view) everyFile() []*file {
	files := v.files()
	for _, in := range v.inherited {
		files = append(files, in.files()...)
	}
	return files
}

// of returns the history of a key, as one run of files.
func (v *view) of(key []byte) *view {
	if v.places == nil {
		return v
	}
	r := slot.RangeOf(key)
	for in := range v.heirs(slot.Set{}.With(r)) {
		return v.joined(in)
	}
	return &view{snapshots: v.snapshots, segments: v.segments, saved: v.saved, since: v.places[r].Since()}
}

// joined returns an inheritance, which may be nil, and the own files that follow it.
func (v *view) joined(in *inheritance) *view {
	if in == nil {
		return v
	}
	return &view{
		snapshots: slices.Concat(in.snapshots, from(v.snapshots, in.arrived)),
		segments:  slices.Concat(in.segments, v.segments[len(upTo(v.segments, in.arrived))-1:]),
		saved:     v.saved, since: in.arrived, borrowed: len(in.segments),
	}
}

// hides reports whether what a file says of the key at time t is from an earlier stay.
func (v *view) hides(f *file, t int64) bool { return t < v.since && f.origin == (commit.Origin{}) }

// segmentsBefore returns how many segments start before t. The own segment that has the
// arrival counts as starting there.
func (v *view) segmentsBefore(t int64) int {
	if v.borrowed > 0 && t <= v.since {
		return len(between(v.segments[:v.borrowed], 0, t))
	}
	return v.borrowed + len(between(v.segments[v.borrowed:], 0, t))
}

// owns reports whether what the own files say of a key at time t is part of its history.
func (v *view) owns(key []byte, t int64) bool {
	return t >= v.movedAt || t >= v.places[slot.RangeOf(key)].Since()
}

// horizonOf returns the earliest time at which all of some ranges can be read. A store
// that has trimmed nothing was empty before it began, so that hides no inherited past.
func (v *view) horizonOf(ranges slot.Set) (horizon int64) {
	if v.places == nil {
		return v.horizon()
	}
	own := ranges.Minus(v.places.Where((*commit.RangeState).Removed))
	for in, some := range v.heirs(ranges) {
		horizon, own = max(horizon, in.horizon()), own.Minus(some)
	}
	if horizon == 0 || !own.Empty() && !v.snapshots[0].blank() {
		horizon = max(horizon, v.horizon())
	}
	return horizon
}

// earliest returns the earliest time at which any range can be read.
func (v *view) earliest() int64 {
	t := int64(math.MaxInt64)
	for in := range v.heirs(slot.Every()) {
		t = min(t, in.horizon())
	}
	return min(t, v.horizon())
}

// revisit is play for a read of the past: it leaves out the ranges that have departed,
// and takes those that have arrived from their inheritances. p.keep must be set.
func (p *playback) revisit(ctx context.Context, v *view, t int64) error {
	if v.places == nil {
		return p.play(ctx, v, t)
	}
	keep := p.keep
	// Each inheritance is played apart, since its flushes are its own.
	inherit := func(pick func(*inheritance) bool) error {
		for in, ranges := range v.heirs(slot.Every()) {
			if !pick(in) {
				continue
			}
			side := playback{into: p.into.Beside(), keep: func(db int, key []byte, t int64) bool { return ranges.HasKey(key) && keep(db, key, t) }}
			err := side.play(ctx, &in.view, min(t, in.until))
			p.into.Absorb(side.into)
			if side.into.Close(); err != nil {
				return err
			}
		}
		return nil
	}
	p.keep = func(db int, key []byte, t int64) bool { return v.owns(key, t) && keep(db, key, t) }
	p.arrive = func(a *commit.SlotImport) error {
		return inherit(func(in *inheritance) bool { return in.origin.Move == a.Move })
	}
	defer func() { p.arrive = nil }() // it has the view, which is about to be let go
	if p.at = (history.Cursor{Time: t}); t >= v.horizon() {
		if err := p.play(ctx, v, t); err != nil {
			return err
		}
	}
	return inherit(func(in *inheritance) bool { return in.arrived > t })
}
