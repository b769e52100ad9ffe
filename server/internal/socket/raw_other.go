//go:build !unix

package socket

import (
	"errors"
	"net"
)

// A rawConn exists only on Unix. Elsewhere every connection takes the portable path, as TLS does.
type rawConn struct{}

func newRawConn(net.Conn, *input) *rawConn { return nil }

func (*rawConn) join(*Order) *member { return nil }

func (*rawConn) takeTurn() error { return errors.ErrUnsupported }

func (*rawConn) read() (int, error) { return 0, errors.ErrUnsupported }

func (*rawConn) tryWrite(b []byte) []byte { return b }

func hungUp(net.Conn) bool { return false }
