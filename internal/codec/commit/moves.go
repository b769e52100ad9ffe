package commit

import (
	"encoding/binary"
	"iter"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// An Origin names the files in which some ranges' history came from another shard.
type Origin struct {
	Move     int64
	Shipment uint64 // random, since a move may take several attempts
	Part     int    // ranges that had come to the source by different ways have a part each
}

// A Place is what a store knows of one range's comings and goings. The zero Place is a
// range that has never moved.
type Place struct {
	Departed, Arrived int64 // the times of the last of each
	// Origin has the history up to the time Until, which is before Arrived.
	Origin Origin
	Until  int64
}

// Since returns the time up to which the store's own log is no part of the range's past.
func (p *Place) Since() int64 { return max(p.Departed, p.Arrived) }

// Came reports whether the range has arrived, and has not departed since.
func (p *Place) Came() bool { return p.Arrived > p.Departed }

// Gone reports whether the range has departed, and has not come back.
func (p *Place) Gone() bool { return p.Departed > p.Arrived }

// Places has the Place of every range. One that is shared never changes.
type Places [slot.Ranges]Place

// Unmoved is shared by every store in which no range has ever moved.
var Unmoved = new(Places)

// Where returns the ranges whose Place pick accepts.
func (ps *Places) Where(pick func(*Place) bool) (ranges slot.Set) {
	for r := range ps {
		if pick(&ps[r]) {
			ranges = ranges.With(r)
		}
	}
	return ranges
}

// Moved yields each distinct Place but the zero one, with its ranges.
func (ps *Places) Moved() iter.Seq2[Place, slot.Set] {
	return func(yield func(Place, slot.Set) bool) {
		var done slot.Set
		for r, place := range ps {
			if place == (Place{}) || done.Has(r) {
				continue
			}
			same := ps.Where(func(p *Place) bool { return *p == place })
			if done = done.Union(same); !yield(place, same) {
				return
			}
		}
	}
}

// Latest returns the time of the last arrival or departure, and the last move to arrive.
func (ps *Places) Latest() (t, move int64) {
	for r := range ps {
		t, move = max(t, ps[r].Since()), max(move, ps[r].Origin.Move)
	}
	return t, move
}

// With returns a copy in which some ranges' Place is changed.
func (ps *Places) With(ranges slot.Set, change func(*Place)) *Places {
	next := *ps
	for r := range ranges.Each() {
		change(&next[r])
	}
	return &next
}

// After returns the places as an effect at time t leaves them.
func (ps *Places) After(t int64, e *Effect) *Places {
	switch e.Op {
	case Depart:
		return ps.With(e.Ranges(), func(p *Place) { p.Departed = t })
	case Arrive:
		a := e.Arrival()
		for part, ranges := range a.Parts {
			ps = ps.With(ranges, func(p *Place) { p.Arrived, p.Origin, p.Until = t, a.Origin(part), a.Until })
		}
	}
	return ps
}

// An Arrival is what an Arrive says. Its Version is Floor, and its Value the rest:
//
//	move  shipment  until  spent  ranges of each part…
//	8     8         8      8      16
type Arrival struct {
	Move     int64
	Shipment uint64
	Until    int64
	// Floor is at or above the last version of every key that the source had removed,
	// and Spent is the source's: see Versions.
	Floor, Spent uint64
	Parts        []slot.Set
}

const arrivalSize, rangesSize = 32, 16

var le = binary.LittleEndian

// Origin names the files of one part.
func (a *Arrival) Origin(part int) Origin { return Origin{a.Move, a.Shipment, part} }

// Ranges returns those of all parts.
func (a *Arrival) Ranges() (all slot.Set) {
	for _, ranges := range a.Parts {
		all = all.Union(ranges)
	}
	return all
}

// Effect returns the Arrive.
func (a *Arrival) Effect() *Effect {
	e := &Effect{Op: Arrive, Version: a.Floor}
	for _, field := range [...]uint64{uint64(a.Move), a.Shipment, uint64(a.Until), a.Spent} {
		e.Value = le.AppendUint64(e.Value, field)
	}
	for _, ranges := range a.Parts {
		e.Value = AppendRanges(e.Value, ranges)
	}
	return e
}

// Arrival decodes an Arrive.
func (e *Effect) Arrival() *Arrival {
	b := e.Value
	a := &Arrival{Move: int64(le.Uint64(b)), Shipment: le.Uint64(b[8:]), Until: int64(le.Uint64(b[16:])), Spent: le.Uint64(b[24:]), Floor: e.Version}
	for b = b[arrivalSize:]; len(b) > 0; b = b[rangesSize:] {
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
