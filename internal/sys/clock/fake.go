package clock

import (
	"sync/atomic"
	"time"
)

// A Fake is a pair of clocks that tests move by hand.
type Fake struct{ wall, steady atomic.Int64 }

// NewFake returns clocks stopped at the start of 2030.
func NewFake() *Fake {
	f := new(Fake)
	f.wall.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	return f
}

// Read is the fake's Source.
func (f *Fake) Read() (wall, steady int64) { return f.wall.Load(), f.steady.Load() }

// Advance lets d pass.
func (f *Fake) Advance(d time.Duration) {
	f.wall.Add(int64(d))
	f.steady.Add(int64(d))
}

// Step sets the wall clock forward or back by d, as an operator would.
func (f *Fake) Step(d time.Duration) { f.wall.Add(int64(d)) }
