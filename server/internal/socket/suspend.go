package socket

import (
	"errors"
	"os"
	"sync"
	"time"
)

// ErrSuspended ends redcon's part in a connection that is still open; see [Guard.Doze].
var ErrSuspended = errors.New("the connection is dozing")

// A idleWait is a wait for the peer, which another goroutine may cut short. The lock keeps the
// deadline that does so from striking any other read.
type idleWait struct {
	mu          sync.Mutex
	open, ended bool
}

// Suspend takes the connection away from redcon, whose buffers and stack are most of what
// an idle one costs. Read returns [ErrDozing], and the Close that follows does nothing. The
// owner must then call [Guard.Sleep], and give the guard to redcon again as if it were new.
//
// Doze does nothing unless a plain socket is waiting in Read. It may be called from any goroutine.
func (g *Guard) Suspend() {
	g.idle.mu.Lock()
	defer g.idle.mu.Unlock()
	if g.idle.open && g.input.raw != nil {
		g.idle.ended = true
		g.readUntil(longAgo)
	}
}

// WaitForInput returns when a dozing connection has input, or is to end. Send works meanwhile.
func (g *Guard) WaitForInput() {
	g.window, g.batch = window{}, batch{}
	if !g.receive(g.input.fill) {
		g.closing.Store(true)
	}
	g.suspended.Store(false)
}

// fillOrSuspend is input.fill that Doze may interrupt. That can undo the deadline of Drain, whose
// flag is looked at before the next read.
func (g *Guard) fillOrSuspend(finalSize int) error {
	g.idle.mu.Lock()
	g.idle.open = true
	g.idle.mu.Unlock()

	err := g.input.fill(finalSize)

	g.idle.mu.Lock()
	defer g.idle.mu.Unlock()
	ended := g.idle.ended
	g.idle.open, g.idle.ended = false, false
	if !ended {
		return err
	}
	g.readUntil(time.Time{})
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	g.suspended.Store(true)
	return ErrSuspended
}
