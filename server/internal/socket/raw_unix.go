//go:build unix

package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// A rawConn uses a socket's descriptor for two things that net.Conn cannot do: wait for input without
// holding a buffer, and write without waiting. Its callbacks are bound once, and pass their results
// through fields, so that neither allocates.
type rawConn struct {
	conn syscall.RawConn

	in      *input
	onRead  func(fd uintptr) bool
	onWait  func(fd uintptr) bool
	waited  bool // onRead has been called before in this read
	got     int
	readErr error

	onWrite func(fd uintptr) bool
	unsent  []byte
}

// newRawConn returns nil if conn is not a plain socket.
func newRawConn(conn net.Conn, in *input) *rawConn {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	r := &rawConn{conn: raw, in: in}
	r.onRead, r.onWait, r.onWrite = r.readReady, r.waitReady, r.writeReady
	return r
}

// join returns the socket's place in an order, or nil.
func (r *rawConn) join(order *Order) (m *member) {
	_ = r.conn.Control(func(fd uintptr) { m = order.join(fd) }) // a closed socket needs none
	return m
}

// read waits for bytes and puts them in the input's free space.
func (r *rawConn) read() (int, error) {
	r.waited = false
	switch err := r.conn.Read(r.onRead); {
	case err != nil:
		return 0, err
	case r.readErr != nil:
		return 0, os.NewSyscallError("read", r.readErr)
	case r.got == 0:
		return 0, io.EOF
	}
	return r.got, nil
}

func (r *rawConn) readReady(fd uintptr) bool {
	first := !r.waited
	r.waited = true
	if m := r.in.member; m.ordered() {
		// Before the first wait there is usually no input, and looking is cheaper than taking a turn.
		if first && !m.hasInput() {
			if ready := r.readable(fd); !ready || r.readErr != nil {
				return ready
			}
		}
		m.take()
	}
	for {
		r.got, r.readErr = receive(fd, r.in.space())
		switch {
		case errors.Is(r.readErr, syscall.EAGAIN):
			r.in.member.end()
			r.in.shrink()
			return false
		case !errors.Is(r.readErr, syscall.EINTR):
			return true
		}
	}
}

// readable reports whether a read would return at once. Looking uses up the socket's error, so it
// leaves that in readErr.
func (r *rawConn) readable(fd uintptr) bool {
	for {
		var next [1]byte
		if _, r.readErr = peek(fd, next[:]); !errors.Is(r.readErr, syscall.EINTR) {
			return !errors.Is(r.readErr, syscall.EAGAIN)
		}
	}
}

// takeTurn waits for bytes, and takes a turn for someone else to read them.
func (r *rawConn) takeTurn() error {
	if err := r.conn.Read(r.onWait); err != nil {
		return err
	}
	if r.readErr != nil {
		return os.NewSyscallError("read", r.readErr)
	}
	if m := r.in.member; m.taken == 0 { // the rest of a record is read in the same turn
		m.take()
	}
	return nil
}

func (r *rawConn) waitReady(fd uintptr) bool {
	ready := r.readable(fd)
	if !ready {
		r.in.member.end()
	}
	return ready
}

// tryWrite writes what the socket takes at once, and returns the rest. An error leaves a rest too:
// the blocking write that follows meets it again and reports it.
func (r *rawConn) tryWrite(b []byte) []byte {
	r.unsent = b
	_ = r.conn.Write(r.onWrite)
	b, r.unsent = r.unsent, nil
	return b
}

func (r *rawConn) writeReady(fd uintptr) bool {
	if n, _ := send(fd, r.unsent); n > 0 {
		r.unsent = r.unsent[n:]
	}
	return true
}

// hungUp reports whether the next thing to read from conn is its end. It does not wait, since the
// descriptor is non-blocking, and it takes nothing from a reader.
func hungUp(conn net.Conn) (ended bool) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			var next [1]byte
			n, _, err := syscall.Recvfrom(int(fd), next[:], syscall.MSG_PEEK)
			ended = n == 0 && err == nil || err == syscall.ECONNRESET
		})
	}
	return ended || err != nil
}
