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

// slice is how long work runs before it makes way, which costs about a tenth of that.
const slice = 20 * time.Microsecond

var (
	oneCore = runtime.GOMAXPROCS(0) == 1
	epoch   = time.Now()
)

// A Turn is one goroutine's share of the core. The zero Turn is ready to use.
type Turn struct{ began time.Duration }

// Start begins a piece of work.
func (t *Turn) Start() {
	if oneCore {
		t.began = time.Since(epoch)
	}
}

// Offer runs any goroutine that the network has work for, if the turn is up.
func (t *Turn) Offer() {
	if oneCore && time.Since(epoch)-t.began > slice {
		pollNetwork()
		runtime.Gosched()
		t.Start()
	}
}
