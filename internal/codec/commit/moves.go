package commit

import (
	"encoding/binary"
	"iter"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// An Origin names the files in which some ranges' history came from another shard.
type Origin struct {
	Move   int64
	Stream uint64 // random, since a move may take several attempts
	Part   int    // ranges that had come to the source by different ways have a part each
}

// A RangeState is what a store knows of one range's comings and goings. The zero Place is a
// range that has never moved.
type RangeState struct {
	RemovedAt, ImportedAt int64 // the times of the last of each
	// Origin has the history up to the time Until, which is before Arrived.
	Origin Origin
	Until  int64
}

// Since returns the time up to which the store's own log is no part of the range's past.
func (p *RangeState) Since() int64 { return max(p.RemovedAt, p.ImportedAt) }

// Imported reports whether the range has arrived, and has not departed since.
func (p *RangeState) Imported() bool { return p.ImportedAt > p.RemovedAt }

// Removed reports whether the range has departed, and has not come back.
func (p *RangeState) Removed() bool { return p.RemovedAt > p.ImportedAt }

// RangeStates has the Place of every range. One that is shared never changes.
type RangeStates [slot.Ranges]RangeState

// Unmoved is shared by every store in which no range has ever moved.
var Unmoved = new(RangeStates)

// Where returns the ranges whose Place pick accepts.
func (ps *RangeStates) Where(pick func(*RangeState) bool) (ranges slot.Set) {
	for r := range ps {
		if pick(&ps[r]) {
			ranges = ranges.With(r)
		}
	}
	return ranges
}

// Moved yields each distinct Place but the zero one, with its ranges.
func (ps *RangeStates) Moved() iter.Seq2[RangeState, slot.Set] {
	return func(yield func(RangeState, slot.Set) bool) {
		var done slot.Set
		for r, place := range ps {
			if place == (RangeState{}) || done.Has(r) {
				continue
			}
			same := ps.Where(func(p *RangeState) bool { return *p == place })
			if done = done.Union(same); !yield(place, same) {
				return
			}
		}
	}
}

// Latest returns the time of the last arrival or departure, and the last move to arrive.
func (ps *RangeStates) Latest() (t, move int64) {
	for r := range ps {
		t, move = max(t, ps[r].Since()), max(move, ps[r].Origin.Move)
	}
	return t, move
}

// With returns a copy in which some ranges' Place is changed.
func (ps *RangeStates) With(ranges slot.Set, change func(*RangeState)) *RangeStates {
	next := *ps
	for r := range ranges.Each() {
		change(&next[r])
	}
	return &next
}

// After returns the places as an effect at time t leaves them.
func (ps *RangeStates) After(t int64, e *Effect) *RangeStates {
	switch e.Op {
	case RemoveSlots:
		return ps.With(e.Ranges(), func(p *RangeState) { p.RemovedAt = t })
	case ImportSlots:
		a := e.SlotImport()
		for part, ranges := range a.Parts {
			ps = ps.With(ranges, func(p *RangeState) { p.ImportedAt, p.Origin, p.Until = t, a.Origin(part), a.Until })
		}
	}
	return ps
}

// An SlotImport is what an Arrive says. Its Version is Floor, and its Value the rest:
//
//	move  shipment  until  spent  ranges of each part…
//	8     8         8      8      16
type SlotImport struct {
	Move   int64
	Stream uint64
	Until  int64
	// MaxRemoved is at or above the last version of every key that the source had removed,
	// and Spent is the source's: see Versions.
	MaxRemoved, MaxLost uint64
	Parts               []slot.Set
}

const slotImportSize, rangesSize = 32, 16

var le = binary.LittleEndian

// Origin names the files of one part.
func (a *SlotImport) Origin(part int) Origin { return Origin{a.Move, a.Stream, part} }

// Ranges returns those of all parts.
func (a *SlotImport) Ranges() (all slot.Set) {
	for _, ranges := range a.Parts {
		all = all.Union(ranges)
	}
	return all
}

// Effect returns the Arrive.
func (a *SlotImport) Effect() *Effect {
	e := &Effect{Op: ImportSlots, Version: a.MaxRemoved}
	for _, field := range [...]uint64{uint64(a.Move), a.Stream, uint64(a.Until), a.MaxLost} {
		e.Value = le.AppendUint64(e.Value, field)
	}
	for _, ranges := range a.Parts {
		e.Value = AppendRanges(e.Value, ranges)
	}
	return e
}

// SlotImport decodes an Arrive.
func (e *Effect) SlotImport() *SlotImport {
	b := e.Value
	a := &SlotImport{Move: int64(le.Uint64(b)), Stream: le.Uint64(b[8:]), Until: int64(le.Uint64(b[16:])), MaxLost: le.Uint64(b[24:]), MaxRemoved: e.Version}
	for b = b[slotImportSize:]; len(b) > 0; b = b[rangesSize:] {
		a.Parts = append(a.Parts, rangesIn(b))
	}
	return a
}

// AppendRanges encodes the Value of a Shed or a Depart.
func AppendRanges(b []byte, ranges slot.Set) []byte {
	return le.AppendUint64(le.AppendUint64(b, ranges[0]), ranges[1])
}

// Ranges decodes it.
func (e *Effect) Ranges() slot.Set { return rangesIn(e.Value) }

func rangesIn(b []byte) slot.Set { return slot.Set{le.Uint64(b), le.Uint64(b[8:])} }

// Range returns the range of the key that an effect names, or that a Forgotten named.
func (e *Effect) Range() (r int, ok bool) {
	if e.Op.Keyed() {
		return slot.RangeOf(e.Key), true
	}
	return int(e.Created - 1), e.Op == Forgotten && e.Created > 0 && e.Created <= slot.Ranges
}
