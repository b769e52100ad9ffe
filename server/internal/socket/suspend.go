package socket

import (
	"errors"
	"os"
	"sync"
	"time"
)

// ErrSuspended makes redcon let go of a connection that is still open; see [Guard.Suspend].
var ErrSuspended = errors.New("the connection is suspended")

// An idleWait is a read that is waiting for input, which Suspend may interrupt by setting a
// deadline. The lock keeps that deadline from interrupting any other read.
type idleWait struct {
	mu                   sync.Mutex
	waiting, interrupted bool
}

// Suspend takes the connection away from redcon, whose buffers and stack are most of what
// an idle one costs. Read returns [ErrSuspended], and the Close that follows does nothing. The
// owner must then call [Guard.WaitForInput], and give the guard to redcon again as if it were new.
//
// Suspend does nothing unless a plain socket is waiting in Read. It may be called from any goroutine.
func (g *Guard) Suspend() {
	g.idle.mu.Lock()
	defer g.idle.mu.Unlock()
	if g.idle.waiting && g.input.raw != nil {
		g.idle.interrupted = true
		g.readUntil(longAgo)
	}
}

// WaitForInput returns when a suspended connection has input, or is to end. Send works meanwhile.
func (g *Guard) WaitForInput() {
	g.window = window{}
	if !g.receive(g.input.fill) {
		g.closing.Store(true)
	}
	g.suspended.Store(false)
}

// fillOrSuspend is an input.fill that Suspend may interrupt. Clearing Suspend's deadline can also
// clear Drain's, so receive checks Drain's flag before the next read.
func (g *Guard) fillOrSuspend(finalSize int) error {
	g.idle.mu.Lock()
	g.idle.waiting = true
	g.idle.mu.Unlock()

	err := g.input.fill(finalSize)

	g.idle.mu.Lock()
	defer g.idle.mu.Unlock()
	ended := g.idle.interrupted
	g.idle.waiting, g.idle.interrupted = false, false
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
