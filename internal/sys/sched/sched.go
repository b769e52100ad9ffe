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
	// maxSlice keeps work going under clients who would leave it no time at all.
	maxSlice = 500 * time.Microsecond
	// evenSlice is about what a client waits for a sync anyway.
	evenSlice = 5 * time.Millisecond
	// alone is how soon work is back when there was nobody to make way for. After
	// lonely such turns in a row, it takes long ones until there is.
	alone  = 8 * time.Microsecond
	lonely = 64
)

var (
	oneCore = runtime.GOMAXPROCS(0) == 1
	epoch   = time.Now()
)

// Gather runs the goroutines that the network has work for, again and again while that
// changes progress, but at most a few times.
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

// A TimeSlice is one goroutine's share of the core. The zero Turn is ready to use.
type TimeSlice struct {
	even   bool
	ends   time.Duration
	away   time.Duration // at the last offer
	unused int           // offers in a row that nobody took
}

type evenKey struct{}

// Evenly marks work that must not be left behind by clients who take milliseconds at a
// time. It gets as long as they take, up to evenSlice.
func Evenly(ctx context.Context) context.Context { return context.WithValue(ctx, evenKey{}, true) }

// For starts a Turn for the work that a context belongs to.
func For(ctx context.Context) TimeSlice {
	t := TimeSlice{even: oneCore && ctx.Value(evenKey{}) != nil}
	t.Start()
	return t
}

// Start begins a piece of work.
func (t *TimeSlice) Start() {
	if oneCore {
		t.ends, t.unused = time.Since(epoch)+minSlice, 0
	}
}

// Yield runs any goroutine that the network has work for, if the turn is up. The next
// turn is as long as those took, within bounds, if they took as long the time before:
// a client that one hiccup has delayed should not then wait for as long again.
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
	slice := min(max(min(back-left, t.away), minSlice), maxSlice)
	if t.even {
		slice = min(max(back-left, maxSlice), evenSlice)
	}
	if t.unused++; back-left > alone {
		t.unused = 0
	} else if t.unused > lonely {
		slice = maxSlice
	}
	t.ends, t.away = back+slice, back-left
}
