package socket

import (
	"bytes"
	"net"
	"sync/atomic"
)

// An input holds the bytes that have been received and not yet framed. It belongs to the
// connection's goroutine, apart from the counters, and from ahead while a Watch runs.
type input struct {
	conn      net.Conn
	raw       *rawConn   // nil if conn has no descriptor to use
	member    *member    // nil if conn keeps no order with others
	transport *Transport // nil unless conn is TLS and keeps order

	buf        *buffer // nil while there is nothing to hold
	start, end int     // the unframed bytes of buf

	// ahead holds what arrived during a Watch, when buf could not move under the handler's arguments.
	ahead bytes.Buffer

	buffered, total atomic.Int64
}

func (in *input) bytes() []byte {
	if in.buf == nil {
		return nil
	}
	return in.buf.b[in.start:in.end]
}

// publish updates the buffered counter.
func (in *input) publish() { in.buffered.Store(int64(in.end - in.start + in.ahead.Len())) }

// fill waits for more bytes, and invalidates every frame. finalSize is that of the unfinished command,
// or 0 if it is not known.
func (in *input) fill(finalSize int) error {
	in.makeRoom(finalSize)
	if in.ahead.Len() > 0 {
		in.end += copy(in.space(), in.ahead.Next(len(in.space())))
		if in.ahead.Len() == 0 {
			in.ahead = bytes.Buffer{}
		}
		return nil
	}
	n, err := in.receive()
	in.end += n
	in.total.Add(int64(n))
	if n > 0 {
		return nil // an error that came with bytes will come again
	}
	return err
}

func (in *input) receive() (int, error) {
	if in.raw != nil {
		return in.raw.read()
	}
	if in.buf != nil {
		return in.read(in.space())
	}
	// This read may wait for hours, so it gets a small buffer.
	first := firstReadPool.Get().(*buffer)
	defer firstReadPool.Put(first)
	n, err := in.read(first.b)
	return copy(in.space(), first.b[:n]), err
}

// space returns the free end of the buffer, taking one if need be.
func (in *input) space() []byte {
	if in.buf == nil {
		in.buf = getBuffer(minBuffer)
	}
	return in.buf.b[in.end:]
}

// makeRoom moves the unfinished command to the front, of a larger buffer if it fills this one. A
// buffer at most doubles, and only when full, so its size follows the bytes that have arrived.
func (in *input) makeRoom(finalSize int) {
	rest := in.bytes()
	switch {
	case len(rest) == 0:
		in.shrink()
	case len(rest) == len(in.buf.b):
		size := 2 * len(rest)
		if finalSize > 0 {
			size = min(size, finalSize)
		}
		in.moveTo(size)
	case in.start == 0:
	case len(in.buf.b) > minBuffer && len(rest) < len(in.buf.b)/4:
		in.moveTo(2 * len(rest))
	default:
		in.start, in.end = 0, copy(in.buf.b, rest)
	}
}

func (in *input) moveTo(size int) {
	buf := getBuffer(size)
	n := copy(buf.b, in.bytes())
	putBuffer(in.buf)
	in.buf, in.start, in.end = buf, 0, n
}

// shrink gives the buffer back if it holds nothing.
func (in *input) shrink() {
	if in.buf != nil && in.start == in.end {
		putBuffer(in.buf)
		in.buf, in.start, in.end = nil, 0, 0
	}
}

// discard drops whatever is held.
func (in *input) discard() {
	in.start, in.ahead = in.end, bytes.Buffer{}
	in.shrink()
	in.publish()
}
