package undo

import (
	"bytes"
	"slices"
)

// An element is the recorded changes of one element, oldest first. Its values are bytes, and nil
// means that it is absent.
type element struct {
	name    string
	changes []change
}

type change struct {
	*write
	before []byte
	after  []byte // only of an increment
	took   []int  // the earlier changes that it took back
	lost   bool   // before was not saved
	moved  bool   // the value is not the same afterwards
}

func same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// clone copies a value that is present, even if it is empty.
func clone(b []byte) []byte { return append([]byte{}, b...) }

func (c *change) isIncrement() bool {
	return c.style == increments || c.note != nil && c.note.flags&counted != 0
}

// isCancelling reports whether the change did nothing but take others back.
func (c *change) isCancelling() bool {
	if c.note != nil {
		return c.note.flags&forced == 0 || !c.moved
	}
	return len(c.took) > 0
}

// shortValue is the length up to which saving a value costs little beside the change itself.
const shortValue = 32

// add records a change, and returns the memory that this took.
func (e *element) add(c change, after []byte) int {
	c.moved = c.lost || !same(c.before, after)
	switch {
	case c.note != nil:
		c.took, _ = e.pick(&c.note.Selection)
	case c.style == restores:
		if c.took = e.sinceUndoFrom(after); c.took == nil && !c.moved {
			return 0
		}
	}
	if c.isIncrement() && after != nil {
		c.after = clone(after)
	}
	// Of a run of kept writes, only the first is asked what it found.
	if n := len(e.changes); n > 0 && !c.selected && !c.reverses() && !e.changes[n-1].selected && len(c.before) > shortValue {
		c.before, c.lost = nil, true
	}
	e.changes = append(e.changes, c)
	return changeSize + len(c.before) + len(c.after) + 8*len(c.took)
}

// sinceUndoFrom returns an undo and all changes since, if a value was last there just before that
// undo. REWIND and REVERT leave no note, so this is how they are seen to take an undo back.
func (e *element) sinceUndoFrom(value []byte) (took []int) {
	for i, c := range slices.Backward(e.changes) {
		if took = append(took, i); !c.lost && same(c.before, value) {
			if c.note == nil {
				break
			}
			return took
		}
	}
	return nil
}

// pick returns the changes that an undo with a selection takes back, and all those that still count
// towards the value, newest first. A change that has been taken back is in neither list. An undo
// that took back some of the selected changes is not picked, so repeating an undo never reverses it.
func (e *element) pick(s *Selection) (picked, live []int) {
	picks := func(i int) bool { c := &e.changes[i]; return s.Picks(c.time, c.client, c.command) }
	dead := make([]bool, len(e.changes))
	for i := len(e.changes) - 1; i >= 0; i-- {
		switch c := &e.changes[i]; {
		case dead[i]:
		case picks(i) && !slices.ContainsFunc(c.took, picks):
			picked, live = append(picked, i), append(live, i)
		default:
			for _, earlier := range c.took {
				dead[earlier] = true
			}
			if !c.isCancelling() {
				live = append(live, i)
			}
		}
	}
	return picked, live
}

// A verdict is what becomes of an element.
type verdict struct {
	value    []byte
	conflict *write // the write that stands in the way, if any
	reason   string
	counted  bool // only increments were taken back
}

// The reasons for conflicts.
const (
	writtenSince  = "written since"
	notANumber    = "the increments cannot be subtracted"
	notSaved      = "the earlier value was too large to hold"
	otherType     = "the key has another type now"
	deadlineSince = "the deadline was set since"
	deadlinePast  = "the earlier deadline has passed"
)

// decide returns the value that the element has without the selected changes. In a conflict that is
// the present value, or with force the value from before those changes.
func (e *element) decide(s *Selection, present []byte, force bool) verdict {
	picked, live := e.pick(s)
	if len(picked) == 0 {
		return verdict{value: present}
	}
	isPicked := make([]bool, len(e.changes))
	for _, i := range picked {
		isPicked[i] = true
	}
	// A kept write that ignores the old value hides every change before it.
	newest := slices.Index(live, picked[0])
	oldest := newest
	for at := newest; at < len(live); at++ {
		if c := &e.changes[live[at]]; isPicked[live[at]] {
			oldest = at
		} else if !c.isIncrement() && c.style != amends {
			break
		}
	}
	original := &e.changes[live[oldest]]
	v := e.reverse(live[:oldest+1], isPicked, present)
	if v.conflict == nil {
		// An earlier undo may have subtracted the increment that created a counter, and left the rest.
		if first := &e.changes[0]; len(live) == len(picked) && !isPicked[0] && first.isIncrement() && !first.lost && first.before == nil && v.counted && string(v.value) == "0" {
			v.value = nil
		}
		return v
	}
	if v.value = present; original.lost {
		return v
	}
	// Selected changes in a row that ended where they began have left nothing to take back.
	if inRow := !slices.ContainsFunc(live[newest:oldest], func(i int) bool { return !isPicked[i] }); inRow && newest > 0 {
		if next := &e.changes[live[newest-1]]; !next.lost && same(next.before, original.before) {
			return verdict{value: present}
		}
	}
	if force {
		v.value = original.before
	}
	return v
}

// reverse takes the picked changes out of a run of live ones, which is newest first.
func (e *element) reverse(run []int, isPicked []bool, present []byte) verdict {
	v := verdict{value: present, counted: true}
	var increment, overwrite *write // the oldest kept one of each so far
	for _, i := range run {
		switch c := &e.changes[i]; {
		case !isPicked[i] && c.isIncrement():
			increment = c.write
		case !isPicked[i]:
			overwrite = c.write
		case overwrite != nil:
			return verdict{conflict: overwrite, reason: writtenSince}
		case !c.isIncrement() && increment != nil:
			return verdict{conflict: increment, reason: writtenSince}
		case !c.isIncrement():
			v.value, v.counted = c.before, false
		case increment == nil && same(c.after, v.value):
			v.value = c.before
		default:
			var ok bool
			if v.value, ok = subtract(v.value, c.before, c.after); !ok {
				return verdict{conflict: e.changes[run[0]].write, reason: notANumber}
			}
		}
	}
	if oldest := &e.changes[run[len(run)-1]]; oldest.lost {
		return verdict{conflict: oldest.write, reason: notSaved}
	}
	return v
}
