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
	Part   int    // ranges that reached the source by different moves are in different parts
}

// A RangeState records when a range of slots was last imported into a store, and last
// removed from it. The zero RangeState is a range that has never moved.
type RangeState struct {
	RemovedAt, ImportedAt int64 // the times of the last of each
	// Origin has the history up to the time Until, which is before ImportedAt.
	Origin Origin
	Until  int64
}

// Since returns the time of the range's last move. The store's own log holds the range's
// history only after that time.
func (p *RangeState) Since() int64 { return max(p.RemovedAt, p.ImportedAt) }

// Imported reports whether the range was imported, and has not been removed since.
func (p *RangeState) Imported() bool { return p.ImportedAt > p.RemovedAt }

// Removed reports whether the range was removed, and has not been imported since.
func (p *RangeState) Removed() bool { return p.RemovedAt > p.ImportedAt }

// RangeStates has the state of every range. Once shared it never changes: see With.
type RangeStates [slot.Ranges]RangeState

// Unmoved is shared by every store in which no range has ever moved.
var Unmoved = new(RangeStates)

// Where returns the ranges whose state pick accepts.
func (ps *RangeStates) Where(pick func(*RangeState) bool) (ranges slot.Set) {
	for r := range ps {
		if pick(&ps[r]) {
			ranges = ranges.With(r)
		}
	}
	return ranges
}

// Moved yields each distinct state except the zero one, with the ranges that have it.
func (ps *RangeStates) Moved() iter.Seq2[RangeState, slot.Set] {
	return func(yield func(RangeState, slot.Set) bool) {
		var done slot.Set
		for r, state := range ps {
			if state == (RangeState{}) || done.Has(r) {
				continue
			}
			same := ps.Where(func(p *RangeState) bool { return *p == state })
			if done = done.Union(same); !yield(state, same) {
				return
			}
		}
	}
}

// Latest returns the time of the last import or removal, and the number of the last move
// that was imported.
func (ps *RangeStates) Latest() (t, move int64) {
	for r := range ps {
		t, move = max(t, ps[r].Since()), max(move, ps[r].Origin.Move)
	}
	return t, move
}

// LastRemoval returns when a range was last removed, or 0. ps may be nil.
func (ps *RangeStates) LastRemoval() (t int64) {
	if ps != nil {
		for r := range ps {
			t = max(t, ps[r].RemovedAt)
		}
	}
	return t
}

// With returns a copy in which change has been applied to some ranges.
func (ps *RangeStates) With(ranges slot.Set, change func(*RangeState)) *RangeStates {
	next := *ps
	for r := range ranges.Each() {
		change(&next[r])
	}
	return &next
}

// After returns the states as an effect at time t leaves them.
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

// A SlotImport is the content of an ImportSlots effect. The effect's Version is MaxRemoved,
// and its Value holds the rest, with these sizes in bytes:
//
//	Move  Stream  Until  MaxLost  Parts…
//	8     8       8      8        16 each
type SlotImport struct {
	Move   int64
	Stream uint64
	Until  int64
	// MaxRemoved is at or above the last version of every key that the source had removed.
	// MaxLost is the source's Versions.MaxLost.
	MaxRemoved, MaxLost uint64
	Parts               []slot.Set
}

const slotImportSize, rangesSize = 32, 16

var le = binary.LittleEndian

// Origin names the files of one part.
func (a *SlotImport) Origin(part int) Origin { return Origin{a.Move, a.Stream, part} }

// Ranges returns the ranges of all parts.
func (a *SlotImport) Ranges() (all slot.Set) {
	for _, ranges := range a.Parts {
		all = all.Union(ranges)
	}
	return all
}

// Effect encodes the import as an ImportSlots effect.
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

// SlotImport decodes an ImportSlots effect.
func (e *Effect) SlotImport() *SlotImport {
	b := e.Value
	a := &SlotImport{Move: int64(le.Uint64(b)), Stream: le.Uint64(b[8:]), Until: int64(le.Uint64(b[16:])), MaxLost: le.Uint64(b[24:]), MaxRemoved: e.Version}
	for b = b[slotImportSize:]; len(b) > 0; b = b[rangesSize:] {
		a.Parts = append(a.Parts, rangesIn(b))
	}
	return a
}

// AppendRanges encodes the Value of a DropKeys or a RemoveSlots.
func AppendRanges(b []byte, ranges slot.Set) []byte {
	return le.AppendUint64(le.AppendUint64(b, ranges[0]), ranges[1])
}

// Ranges decodes the Value of a DropKeys or a RemoveSlots.
func (e *Effect) Ranges() slot.Set { return rangesIn(e.Value) }

func rangesIn(b []byte) slot.Set { return slot.Set{le.Uint64(b), le.Uint64(b[8:])} }

// Range returns the range of the key that an effect names, or that a Forgotten named.
func (e *Effect) Range() (r int, ok bool) {
	if e.Op.Keyed() {
		return slot.RangeOf(e.Key), true
	}
	return int(e.Created - 1), e.Op == Forgotten && e.Created > 0 && e.Created <= slot.Ranges
}
