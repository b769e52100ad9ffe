package socket

import (
	"net"
	"time"
)

// TakeOver delivers the replies so far, and gives the connection to the handler for good. Input that
// has been read already is dropped. Closing the result is Abort, which goes on working.
func (g *Guard) TakeOver() net.Conn {
	g.input.member.leave()
	g.flush(false)
	g.output.finish()
	_ = g.SetDeadline(time.Time{}) // fails only on a closed connection, which its next use reports
	return takenConn{g.Conn, g}
}

type takenConn struct {
	net.Conn
	guard *Guard
}

func (c takenConn) Close() error {
	c.guard.Abort()
	return nil
}
