// Package wiretest is a raw RESP2 and RESP3 client for tests. Unlike a real
// client it sends any bytes, never retries, and hides no difference between
// replies. It shares no code with the server, so that the two cannot agree on
// a mistake.
package wiretest

import (
	"bufio"
	"io"
	"net"
	"strconv"
	"time"
)

// A Conn is a connection to a server. One goroutine may write while another
// reads.
type Conn struct {
	net.Conn

	// Timeout bounds each call below, so that a hung server fails a test
	// rather than hanging it.
	Timeout time.Duration

	in *bufio.Reader
}

// Dial connects over "tcp" or "unix". It sends nothing.
func Dial(network, address string) (*Conn, error) {
	c, err := net.DialTimeout(network, address, 10*time.Second)
	if err != nil {
		return nil, err
	}
	return NewConn(c), nil
}

// NewConn wraps an open connection.
func NewConn(c net.Conn) *Conn {
	return &Conn{Conn: c, Timeout: 30 * time.Second, in: bufio.NewReader(c)}
}

// Do sends a command and reads one reply. An error reply is a Reply; the
// error is for a broken connection or malformed bytes.
func (c *Conn) Do(args ...string) (Reply, error) {
	if err := c.Send(args...); err != nil {
		return Reply{}, err
	}
	return c.Receive()
}

// Send writes a command without waiting for its reply.
func (c *Conn) Send(args ...string) error {
	return c.SendRaw(string(AppendCommand(nil, args...)))
}

// SendRaw writes bytes as they are, in one write.
func (c *Conn) SendRaw(raw string) error {
	if err := c.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := io.WriteString(c.Conn, raw)
	return err
}

// Receive reads the next reply. It returns io.EOF if the server has closed
// the connection between replies.
func (c *Conn) Receive() (Reply, error) {
	// This fails only on a closed connection, which may still have replies
	// buffered; the read reports it when they run out.
	_ = c.SetReadDeadline(time.Now().Add(c.Timeout))
	return ReadReply(c.in)
}

// AppendCommand appends a command as an array of bulk strings.
func AppendCommand(dst []byte, args ...string) []byte {
	dst = appendHeader(dst, Array, len(args))
	for _, arg := range args {
		dst = appendHeader(dst, Bulk, len(arg))
		dst = append(append(dst, arg...), "\r\n"...)
	}
	return dst
}

func appendHeader(dst []byte, kind Kind, n int) []byte {
	dst = strconv.AppendInt(append(dst, byte(kind)), int64(n), 10)
	return append(dst, "\r\n"...)
}
