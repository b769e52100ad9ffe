package main

import (
	"bufio"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A rawClient reads RESP2 a line at a time without allocating, so that it can keep up
// with the server. No string may hold a newline. After an error it reads zero values.
type rawClient struct {
	conn *wiretest.Conn
	in   *bufio.Reader
	err  error
}

func newRawClient(conn *wiretest.Conn) *rawClient {
	return &rawClient{conn: conn, in: bufio.NewReaderSize(conn.Conn, 256<<10)}
}

func (c *rawClient) send(args ...string) {
	if c.err == nil {
		c.err = c.conn.Send(args...)
	}
	if c.err == nil {
		c.err = c.conn.SetReadDeadline(time.Now().Add(c.conn.Timeout))
	}
}

// line is valid until the next read.
func (c *rawClient) line() (line []byte) {
	if c.err == nil {
		line, c.err = c.in.ReadSlice('\n')
	}
	return line[:max(len(line)-2, 0)]
}

// count reads the header of an array.
func (c *rawClient) count() int {
	line := c.line()
	if len(line) > 1 && line[0] == '*' {
		return decimal(line[1:])
	}
	if c.err == nil {
		c.err = fmt.Errorf("the server answered %q where an array should be", line)
	}
	return 0
}

// scalar reads a string, or passes over an integer.
func (c *rawClient) scalar() []byte {
	if line := c.line(); len(line) == 0 || line[0] != '$' {
		return nil
	}
	return c.line()
}

// decimal returns -1 unless text is all digits.
func decimal(text []byte) (n int) {
	for _, digit := range text {
		if digit < '0' || digit > '9' {
			return -1
		}
		n = 10*n + int(digit-'0')
	}
	return n
}
