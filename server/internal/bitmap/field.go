package bitmap

import (
	"encoding/binary"
	"math"
)

// A Field is an integer at any bit of a string, highest bit first. Its values
// always fit an int64.
type Field struct {
	Offset int64
	Width  uint // from 1 to 64, or to 63 if unsigned
	Signed bool
}

// maxFieldSize is the most bytes that a field touches.
const maxFieldSize = 9

// Start returns the first byte that the field touches.
func (f Field) Start() int64 { return f.Offset / 8 }

// End returns the length of the shortest string that holds the field.
func (f Field) End() int64 { return (f.Offset + int64(f.Width) + 7) / 8 }

// window copies the bytes from the field's start on.
func (f Field) window(b []byte) (w [maxFieldSize]byte) {
	if f.Start() < int64(len(b)) {
		copy(w[:], b[f.Start():])
	}
	return w
}

// Get returns the field's value in b.
func (f Field) Get(b []byte) int64 {
	w, skip := f.window(b), uint(f.Offset%8)
	top := binary.BigEndian.Uint64(w[:])<<skip | uint64(w[8])>>(8-skip)
	return f.wrap(int64(top >> (64 - f.Width)))
}

// AppendWith appends the bytes of b from Start to End, as they would be if the
// field held n.
func (f Field) AppendWith(dst, b []byte, n int64) []byte {
	w, skip := f.window(b), uint(f.Offset%8)
	flips := uint64(f.Get(b)^n) << (64 - f.Width)
	binary.BigEndian.PutUint64(w[:], binary.BigEndian.Uint64(w[:])^flips>>skip)
	w[8] ^= byte(flips << (8 - skip))
	return append(dst, w[:f.End()-f.Start()]...)
}

// wrap keeps the low bits of n.
func (f Field) wrap(n int64) int64 {
	spare := 64 - f.Width
	if f.Signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

// An Overflow says what becomes of a number that does not fit its field.
type Overflow uint8

// The choices.
const (
	Wrap Overflow = iota
	Saturate
	Fail
)

// Fit returns what the field holds when set to n, or false if that fails. As in
// Redis, a negative n counts as too large if the field is unsigned, or if its
// distance from the field's highest value overflows an int64.
func (f Field) Fit(n int64, how Overflow) (int64, bool) {
	if f.wrap(n) == n {
		return n, true
	}
	return f.overflow(n, n > 0 || !f.Signed || n < f.highest()-math.MaxInt64, how)
}

// Add returns what the field holds when its value n grows by some amount, or false
// if that fails.
func (f Field) Add(n, by int64, how Overflow) (int64, bool) {
	sum := n + by
	if f.wrap(sum) == sum && (sum > n) == (by > 0) {
		return sum, true
	}
	return f.overflow(sum, by > 0, how)
}

func (f Field) overflow(n int64, upward bool, how Overflow) (int64, bool) {
	switch {
	case how != Saturate:
		return f.wrap(n), how == Wrap
	case upward:
		return f.highest(), true
	}
	return f.wrap(f.highest() + 1), true
}

func (f Field) highest() int64 {
	if f.Signed {
		return math.MaxInt64 >> (64 - f.Width)
	}
	return math.MaxInt64 >> (63 - f.Width)
}
