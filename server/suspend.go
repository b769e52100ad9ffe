package server

import (
	"net"
	"time"

	"github.com/yoredb/yore/internal/sys/heap"
)

const (
	// suspendAfter is how long a connection is idle before it gives up its buffers.
	suspendAfter = 5 * time.Second
	// suspendSaving is what redcon and its goroutine's stack hold for a connection.
	suspendSaving = 20 << 10
)

// suspendIfIdle must follow enforceTimeout, which keeps idleSince up to date.
func (c *connection) suspendIfIdle(now int64) {
	if time.Duration(now-c.idleSince) >= suspendAfter {
		c.Suspend()
	}
}

// resumeOnInput is the goroutine of a suspended connection. It waits for input, and then gives
// the connection back to redcon. The resumeListener is still accepting then, because the server
// cannot finish draining while the connection is open.
func (c *connection) resumeOnInput() {
	heap.NoteGarbage(suspendSaving)
	c.WaitForInput()
	c.server.resumed <- c
}

// A resumeListener gives redcon the connections that are resumed, until the server has drained.
type resumeListener struct{ server *Server }

func (l resumeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.server.resumed:
		return c, nil
	case <-l.server.dataClosed:
		return nil, net.ErrClosed
	}
}

func (resumeListener) Close() error { return nil }

func (resumeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe", Name: "resumed connections"} }
