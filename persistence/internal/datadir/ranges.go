package datadir

import (
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
)

// listsOwned reports whether a line lists the ranges that a shard owned, rather than ranges that
// have moved. Such a line has no state, and is the first after the header.
func listsOwned(line *snapshot.Line) bool {
	return line.Type == snapshot.RangesLine && line.Ranges.State == commit.RangeState{}
}

// Owned returns the ranges that the shard owned at a snapshot, or nil if the snapshot does not say.
func (f *File) Owned() (owned *slot.Set, err error) {
	err = f.ScanLines(func(line *snapshot.Line) error {
		if line.Type == snapshot.HeaderLine {
			return nil
		}
		if listsOwned(line) {
			owned = new(line.Ranges.Set)
		}
		return ErrStop
	})
	if errors.Is(err, ErrStop) {
		err = nil
	}
	return owned, err
}

// RangeStates returns the state of each range of slots at a snapshot, and the time up to which
// removed ranges had been erased.
func (f *File) RangeStates() (states *commit.RangeStates, erased int64, err error) {
	states = commit.Unmoved
	err = f.ScanLines(func(line *snapshot.Line) error {
		if listsOwned(line) {
			return nil
		}
		if r := line.Ranges; line.Type == snapshot.RangesLine {
			states, erased = states.With(r.Set, func(p *commit.RangeState) { *p = r.State }), r.Erased
		} else if line.Type != snapshot.HeaderLine {
			return ErrStop
		}
		return nil
	})
	if errors.Is(err, ErrStop) {
		err = nil
	}
	return states, erased, err
}
