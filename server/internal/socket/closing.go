package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
)

// linger is how long a closing connection goes on reading after its last reply. Closing a socket with
// unread input resets it, and a reset can destroy replies that the peer has not read yet.
const linger = 500 * time.Millisecond

// longAgo is a deadline that interrupts a read at once.
var longAgo = time.Unix(1, 0)

// CloseAfterReply releases no further command, and ends the connection once Out has been delivered.
func (g *Guard) CloseAfterReply() { g.closing.Store(true) }

// Closing reports whether the connection has been told to end, has been dropped, or was lost during a
// Watch. The handler must then skip the rest of its batch. Closing may be called from any goroutine.
func (g *Guard) Closing() bool { return g.closing.Load() }

// Drain stops reading from the socket. The whole commands already read are run and answered, and then
// the connection ends. It may be called from any goroutine, and does not wait.
func (g *Guard) Drain() {
	g.drainOnce.Do(func() {
		g.draining.Store(true)
		g.readUntil(longAgo)
	})
}

// Abort closes the connection now and discards unsent replies. It may be called from any goroutine,
// and does not wait.
func (g *Guard) Abort() { g.drop(nil) }

// Close waits for what has been flushed or sent to leave, for as long as the peer keeps reading, and
// closes the connection. It may be called from any goroutine, and so it does not flush Out: a handler
// uses CloseAfterReply. It leaves a suspended connection alone, which Drain and Abort do not.
func (g *Guard) Close() error {
	if g.suspended.Load() {
		return nil
	}
	g.closing.Store(true)
	g.output.finish()
	g.drop(nil)
	return nil
}

// Err returns why the connection ended: a [resp.ProtocolError], [ErrOutputLimit], [ErrInputLimit],
// [ErrStalled] or a network error. It is nil while the connection is open, if the peer closed it, and
// if the server asked for its end. It may be called from any goroutine.
func (g *Guard) Err() error {
	if reason := g.reason.Load(); reason != nil {
		return *reason
	}
	return nil
}

// setReason records why the connection ends. The first reason stands, even a nil one.
func (g *Guard) setReason(reason error) { g.reason.CompareAndSwap(nil, &reason) }

func (g *Guard) recordReadError(err error) {
	drained := g.draining.Load() && errors.Is(err, os.ErrDeadlineExceeded)
	if !drained && !errors.Is(err, io.EOF) && !errors.Is(err, ErrSuspended) {
		g.setReason(err)
	}
}

func (g *Guard) drop(reason error) {
	g.setReason(reason)
	g.closing.Store(true)
	g.input.member.leave()
	g.output.discard()
	g.closeOnce.Do(func() {
		conn := g.Conn
		if tls, ok := conn.(interface{ NetConn() net.Conn }); ok {
			conn = tls.NetConn() // closing TLS itself writes to the peer, and may wait for it
		}
		_ = conn.Close() // nothing more is owed to the peer
	})
}

// finish delivers the last replies, and the protocol error if the connection got as far as that.
func (g *Guard) finish() {
	if g.ended {
		return
	}
	g.ended = true
	g.input.member.leave()
	refused := !g.closing.Swap(true) && g.frameErr != nil
	g.flush(false)
	if refused {
		g.setReason(g.frameErr)
		var last resp.Writer
		last.Error("ERR " + g.frameErr.Error())
		g.output.write(nil, last.Bytes(), false)
	}
	g.input.discard()
	g.hangUp()
}

// hangUp empties the queue and half-closes. It discards input all the while, because the peer may not
// start to read until it has written everything.
func (g *Guard) hangUp() {
	g.drainOnce.Do(func() {}) // a late Drain must not cut the discarding short
	g.readUntil(time.Time{})
	discarded := make(chan struct{})
	go func() {
		defer close(discarded)
		n, _ := io.Copy(io.Discard, g.Conn)
		g.input.total.Add(n)
	}()
	g.output.finish()
	if conn, ok := g.Conn.(interface{ CloseWrite() error }); ok {
		_ = conn.CloseWrite() // the peer may be gone already
	}
	g.readUntil(time.Now().Add(linger))
	<-discarded
}

// readUntil fails only on a closed connection, whose reads have ended anyway.
func (g *Guard) readUntil(deadline time.Time) { _ = g.SetReadDeadline(deadline) }
