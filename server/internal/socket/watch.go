package socket

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// maxReadAhead is how much a blocked client may send.
const maxReadAhead = 1 << 30

// Watch flushes, and then reads on behalf of a handler that is about to block; so the handler must
// hold no lock that BeforeFlush needs. Bytes that arrive are kept for later, up to 1 GB, and frames
// from Send leave at once.
//
// gone is closed if the peer closes or half-closes, or the connection is dropped or drained; Closing is
// true from then on. The handler must call stop before it uses Out again or returns. Watch clears any
// read deadline.
func (g *Guard) Watch() (gone <-chan struct{}, stop func()) {
	g.input.member.end()
	g.StepAside()
	g.flush(false)
	g.readUntil(time.Time{})
	left, done := make(chan struct{}), make(chan struct{})
	var stopped atomic.Bool
	go func() {
		defer close(done)
		err := g.readAhead()
		if stopped.Load() && errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		g.recordReadError(err)
		g.closing.Store(true)
		close(left)
	}()
	return left, sync.OnceFunc(func() {
		stopped.Store(true)
		g.readUntil(longAgo)
		<-done
		g.readUntil(time.Time{})
		g.beginReplies()
	})
}

// Left reports whether the connection is closing or its peer has hung up. Where it can it asks the
// system, and so knows of a hang-up that Watch has yet to report. It may be called from any goroutine.
func (g *Guard) Left() bool { return g.closing.Load() || hungUp(g.Conn) }

// readAhead gathers input until a read fails.
func (g *Guard) readAhead() error {
	in := &g.input
	for !g.draining.Load() {
		in.ahead.Grow(512)
		space := in.ahead.AvailableBuffer()
		n, err := g.Conn.Read(space[:cap(space)])
		in.ahead.Write(space[:n])
		in.total.Add(int64(n))
		in.publish()
		if err != nil {
			return err
		}
		if in.ahead.Len() > maxReadAhead {
			g.drop(ErrInputLimit)
			return ErrInputLimit
		}
	}
	return os.ErrDeadlineExceeded
}
