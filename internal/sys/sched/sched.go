// Package sched lets long work make way for clients on a machine with one core.
//
// Go looks at the network only when it has nothing to run, or every 10 ms, and
// runtime.Gosched does not make it look. So with one core, a request that arrives
// during a read of the past would wait for all of it. With more, another core takes it.
package sched

import (
	"context"
	"runtime"
	"time"
)

const (
	// minSlice is how long work runs before it makes way, which costs about a tenth of that.
	minSlice = 20 * time.Microsecond
	// maxSlice bounds a slice, however busy clients keep the core.
	maxSlice = 500 * time.Microsecond
	// evenSlice is about what a client waits for a sync anyway.
	evenSlice = 5 * time.Millisecond
	// A yield that returns within idleYield found nothing else to run. After
	// maxIdleYields of those in a row, slices are long until a yield finds work.
	idleYield     = 8 * time.Microsecond
	maxIdleYields = 64
)

var (
	oneCore = runtime.GOMAXPROCS(0) == 1
	epoch   = time.Now()
)

// OneCore reports whether the process started with a single core to run on.
func OneCore() bool { return oneCore }

// Gather runs the goroutines that the network has work for. It repeats, up to four times,
// while doing so changes the result of progress.
func Gather(progress func() int64) {
	for range 4 {
		before := progress()
		if oneCore {
			pollNetwork()
		}
		if runtime.Gosched(); progress() == before {
			return
		}
	}
}

// A TimeSlice is one goroutine's share of the core. The zero TimeSlice is ready to use.
type TimeSlice struct {
	even       bool
	ends       time.Duration
	lastYield  time.Duration // how long the last yield took
	idleYields int           // yields in a row that found nothing to run
}

type evenKey struct{}

// Evenly marks work that must keep up even when clients hold the core for milliseconds at
// a time. Its slices are as long as theirs, up to evenSlice.
func Evenly(ctx context.Context) context.Context { return context.WithValue(ctx, evenKey{}, true) }

// For starts a TimeSlice for the work that a context belongs to.
func For(ctx context.Context) TimeSlice {
	t := TimeSlice{even: oneCore && ctx.Value(evenKey{}) != nil}
	t.Start()
	return t
}

// Start begins a piece of work.
func (t *TimeSlice) Start() {
	if oneCore {
		t.ends, t.idleYields = time.Since(epoch)+minSlice, 0
	}
}

// Yield runs any goroutine that the network has work for, if the slice is used up. The
// next slice is as long as the shorter of the last two yields, within bounds. Taking the
// shorter keeps one slow yield from making clients wait as long again.
func (t *TimeSlice) Yield() {
	if !oneCore {
		return
	}
	left := time.Since(epoch)
	if left < t.ends {
		return
	}
	pollNetwork()
	runtime.Gosched()
	back := time.Since(epoch)
	slice := min(max(min(back-left, t.lastYield), minSlice), maxSlice)
	if t.even {
		slice = min(max(back-left, maxSlice), evenSlice)
	}
	t.idleYields++
	if back-left > idleYield {
		t.idleYields = 0
	} else if t.idleYields > maxIdleYields {
		slice = maxSlice
	}
	t.ends, t.lastYield = back+slice, back-left
}
