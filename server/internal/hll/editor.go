package hll

import (
	"bytes"
	"slices"
)

// An Editor changes a copy of a value, which it makes only when a register first
// rises. It keeps its buffers from one value to the next.
type Editor struct {
	original []byte
	value    []byte // original until changed; then held in buffer
	changed  bool
	buffer   []byte
	patches  []Patch
}

// empty has one run of zeros.
var empty = run{0, registers}.appendTo([]byte(magic + "\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"))

// Reset starts on a value, which is read until the next Reset but never written.
// nil stands for a new one, which counts as changed.
func (e *Editor) Reset(value []byte) {
	e.original, e.value, e.changed = value, value, false
	if cap(e.buffer) > 4*denseSize {
		e.buffer = nil
	}
	if value == nil {
		e.value = empty
		e.change()
	}
}

// Changed reports whether a register has risen, or the value is new.
func (e *Editor) Changed() bool { return e.changed }

// Value returns the value as it now is, valid until the editor's next use.
func (e *Editor) Value() []byte { return e.value }

func (e *Editor) change() {
	if !e.changed {
		e.buffer = append(slices.Grow(e.buffer[:0], headerSize+denseSize), e.value...)
		e.value, e.changed = e.buffer, true
		e.value[headerSize-1] |= staleBit
	}
}

// Add counts an element.
func (e *Editor) Add(element []byte) error { return e.raise(place(element)) }

// Merge counts the elements of a union. The value turns dense if any in the union
// was, and its cached count goes stale in any case.
func (e *Editor) Merge(u *Union) error {
	e.change()
	if u.dense && !isDense(e.value) {
		if err := e.makeDense(); err != nil {
			return err
		}
	}
	// Finding a sparse register takes a walk, so skip those that will not rise.
	var own Union
	if err := own.Include(e.value); err != nil {
		return err
	}
	for index, rank := range &u.ranks {
		if rank <= own.ranks[index] {
			continue
		}
		if err := e.raise(index, rank); err != nil {
			return err
		}
	}
	return nil
}

// raise gives a register at least that rank.
func (e *Editor) raise(index int, rank uint8) error {
	if !isDense(e.value) {
		if fitted, err := e.raiseSparse(index, rank); fitted || err != nil {
			return err
		}
		if err := e.makeDense(); err != nil {
			return err
		}
	}
	if rank > denseRank(e.value[headerSize:], index) {
		e.change()
		setDenseRank(e.value[headerSize:], index, rank)
	}
	return nil
}

// raiseSparse changes nothing if the result would not fit the sparse form.
func (e *Editor) raiseSparse(index int, rank uint8) (fitted bool, err error) {
	if rank > maxSparseRank {
		return false, nil
	}
	s, err := locate(e.value, index)
	if err != nil || rank <= s.rank {
		return true, err
	}
	var room [5]byte
	split := s.appendSplit(room[:0], rank)
	if growth := len(split) - (s.end - s.start); growth > 0 && len(e.value)+growth > maxSparseSize {
		return false, nil
	}
	e.change()
	e.value = joinRuns(slices.Replace(e.value, s.start, s.end, split...), s.previous)
	return true, nil
}

func (e *Editor) makeDense() error {
	var body [denseSize]byte
	err := eachRun(e.value[headerSize:], func(first int, r run) {
		for i := first; r.rank > 0 && i < first+r.length; i++ {
			setDenseRank(body[:], i, r.rank)
		}
	})
	if err == nil {
		e.change()
		e.value = append(e.value[:headerSize], body[:]...)
		e.value[atForm] = formDense
	}
	return err
}

// A Patch is bytes to write at an offset.
type Patch struct {
	Offset int
	Data   []byte
}

// patchBlock is the grain at which changes are sought. Those in neighbouring blocks
// share a patch, which bounds the number of patches.
const patchBlock = 128

// Patches returns writes that turn the original into Value, on Value's terms. It
// reports false if the value is new or shorter, or has changed its form.
func (e *Editor) Patches() ([]Patch, bool) {
	was, now := e.original, e.value
	if was == nil || len(now) < len(was) || was[atForm] != now[atForm] {
		return nil, false
	}
	differs := func(from, to int) bool {
		to = min(to, len(now))
		return from < to && (to > len(was) || !bytes.Equal(was[from:to], now[from:to]))
	}
	e.patches = e.patches[:0]
	for block := 0; block < len(now); block += patchBlock {
		from := block
		for differs(block, block+patchBlock) {
			block += patchBlock
		}
		if block == from {
			continue
		}
		to := min(block, len(now))
		for from < len(was) && was[from] == now[from] {
			from++
		}
		for to <= len(was) && was[to-1] == now[to-1] {
			to--
		}
		e.patches = append(e.patches, Patch{from, now[from:to]})
	}
	return e.patches, true
}
