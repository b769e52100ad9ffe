package server

import (
	"net"
	"time"

	"github.com/yoredb/yore/internal/sys/heap"
)

const (
	// dozeAfter is how long a connection is quiet before it gives up its buffers.
	dozeAfter = 5 * time.Second
	// dozeSaving is what redcon and its goroutine's stack hold for a connection.
	dozeSaving = 20 << 10
)

// dozeIfQuiet needs the notes of enforceTimeout.
func (c *connection) dozeIfQuiet(now int64) {
	if time.Duration(now-c.quietSince) >= dozeAfter {
		c.Suspend()
	}
}

// sleep is the goroutine of a connection that redcon has let go. The server cannot
// finish draining without it, so there is always a listener to take it back.
func (c *connection) sleep() {
	heap.NoteGarbage(dozeSaving)
	c.WaitForInput()
	c.server.woken <- c
}

// A wakeListener gives redcon the connections that have slept, until the server has drained.
type wakeListener struct{ server *Server }

func (l wakeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.server.woken:
		return c, nil
	case <-l.server.dataClosed:
		return nil, net.ErrClosed
	}
}

func (wakeListener) Close() error { return nil }

func (wakeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe", Name: "woken connections"} }
