package resp

import (
	"errors"
	"os"
	"sync"
	"time"
)

// ErrDozing ends redcon's part in a connection that is still open; see [Guard.Doze].
var ErrDozing = errors.New("the connection is dozing")

// A lull is a wait for the peer, which another goroutine may cut short. The lock keeps the
// deadline that does so from striking any other read.
type lull struct {
	mu          sync.Mutex
	open, ended bool
}

// Doze takes the connection away from redcon, whose buffers and stack are most of what
// an idle one costs. Read returns [ErrDozing], and the Close that follows does nothing. The
// owner must then call [Guard.Sleep], and give the guard to redcon again as if it were new.
//
// Doze does nothing unless a plain socket is waiting in Read. It may be called from any goroutine.
func (g *Guard) Doze() {
	g.lull.mu.Lock()
	defer g.lull.mu.Unlock()
	if g.lull.open && g.input.raw != nil {
		g.lull.ended = true
		g.readUntil(longAgo)
	}
}

// Sleep returns when a dozing connection has input, or is to end. Send works meanwhile.
func (g *Guard) Sleep() {
	g.window, g.batch = window{}, batch{}
	if !g.receive(g.input.fill) {
		g.closing.Store(true)
	}
	g.dozing.Store(false)
}

// fillOrDoze is input.fill that Doze may interrupt. That can undo the deadline of Drain, whose
// flag is looked at before the next read.
func (g *Guard) fillOrDoze(finalSize int) error {
	g.lull.mu.Lock()
	g.lull.open = true
	g.lull.mu.Unlock()

	err := g.input.fill(finalSize)

	g.lull.mu.Lock()
	defer g.lull.mu.Unlock()
	ended := g.lull.ended
	g.lull.open, g.lull.ended = false, false
	if !ended {
		return err
	}
	g.readUntil(time.Time{})
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	g.dozing.Store(true)
	return ErrDozing
}
