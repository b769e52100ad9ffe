// Package clock turns a wall clock, which may step either way, into the
// store's time, which never falls.
package clock

import (
	"sync/atomic"
	"time"
)

// A Source reads the machine's two clocks, in nanoseconds: wall since the Unix
// epoch, and steady since any fixed moment.
type Source func() (wall, steady int64)

// System returns the machine's own clocks.
func System() Source {
	start := time.Now()
	return func() (wall, steady int64) {
		now := time.Now()
		return now.UnixNano(), int64(now.Sub(start))
	}
}

// A Clock is the store's time in Unix nanoseconds. It moves only when told to.
//
// It follows the wall clock while that is ahead. After the wall clock steps
// back it goes on by the steady clock at 63/64 of real speed, so TTLs keep
// running and the wall clock catches up in the end: a step of one second is
// gone after 64.
type Clock struct {
	now    atomic.Int64
	_      [56]byte     // now is written by every commit; keep the rest out of its cache line
	origin atomic.Int64 // what the time was when the slowed steady clock read zero
	source Source
}

// New returns a clock set to the source's present.
func New(source Source) *Clock {
	c := &Clock{source: source}
	c.Tick()
	return c
}

func slowed(steady int64) int64 { return steady - steady/64 }

// Tick reads the source and returns the time.
func (c *Clock) Tick() int64 {
	wall, steady := c.source()
	t := c.origin.Load() + slowed(steady)
	if wall-t > int64(time.Millisecond) {
		raise(&c.origin, wall-slowed(steady))
	}
	return raise(&c.now, max(wall, t))
}

// Now returns the latest time handed out, without reading the source.
func (c *Clock) Now() int64 { return c.now.Load() }

// Next returns a time above every one handed out before.
func (c *Clock) Next() int64 { return c.now.Add(1) }

// Resume moves the clock forward to t, if it is behind, and runs on from there.
func (c *Clock) Resume(t int64) {
	_, steady := c.source()
	raise(&c.origin, t-slowed(steady))
	raise(&c.now, t)
}

func raise(v *atomic.Int64, to int64) int64 {
	for {
		old := v.Load()
		if old >= to || v.CompareAndSwap(old, to) {
			return max(old, to)
		}
	}
}
