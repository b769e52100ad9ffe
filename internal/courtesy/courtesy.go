// Package courtesy lets long work make way for clients on a machine with one core.
//
// Go looks at the network only when it has nothing to run, or every 10 ms, and
// runtime.Gosched does not make it look. So with one core, a request that arrives
// during a read of the past would wait for all of it. With more, another core takes it.
package courtesy

import (
	"runtime"
	"time"
)

const (
	// minSlice is how long work runs before it makes way, which costs about a tenth of that.
	minSlice = 20 * time.Microsecond
	// maxSlice keeps work going under clients who would leave it no time at all.
	maxSlice = 500 * time.Microsecond
	// alone is how soon work is back when there was nobody to make way for. After
	// lonely such turns in a row, it takes long ones until there is.
	alone  = 8 * time.Microsecond
	lonely = 64
)

var (
	oneCore = runtime.GOMAXPROCS(0) == 1
	epoch   = time.Now()
)

// A Turn is one goroutine's share of the core. The zero Turn is ready to use.
type Turn struct {
	ends   time.Duration
	unused int // offers in a row that nobody took
}

// Start begins a piece of work.
func (t *Turn) Start() {
	if oneCore {
		t.ends, t.unused = time.Since(epoch)+minSlice, 0
	}
}

// Offer runs any goroutine that the network has work for, if the turn is up. The next
// turn is as long as those took, within bounds.
func (t *Turn) Offer() {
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
	slice := min(max(back-left, minSlice), maxSlice)
	if t.unused++; back-left > alone {
		t.unused = 0
	} else if t.unused > lonely {
		slice = maxSlice
	}
	t.ends = back + slice
}
