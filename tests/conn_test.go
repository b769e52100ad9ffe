package tests

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A conn is a raw connection that fails its test rather than return errors.
// Commands are split at spaces; replies are as wiretest renders them.
type conn struct {
	*wiretest.Conn
	t *testing.T
}

func (s *server) dial() conn {
	s.t.Helper()
	c, err := s.Dial()
	check(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return conn{c, s.t}
}

func (c conn) do(command string) wiretest.Reply {
	c.t.Helper()
	reply, err := c.Do(strings.Fields(command)...)
	if err != nil {
		c.t.Fatalf("%.80s: %v", command, err)
	}
	return reply
}

func (c conn) expect(command, want string) {
	c.t.Helper()
	if got := c.do(command).String(); got != want {
		c.t.Errorf("%.80s\n got %s\nwant %s", command, got, want)
	}
}

// expectNext reads one reply for each of wants.
func (c conn) expectNext(wants ...string) {
	c.t.Helper()
	for _, want := range wants {
		if got, err := c.Receive(); err != nil || got.String() != want {
			c.t.Fatalf("got %v, %v\nwant %s", got, err, want)
		}
	}
}

func (c conn) expectClosed() {
	c.t.Helper()
	if reply, err := c.Receive(); !isHangUp(err) {
		c.t.Fatalf("got %v, %v; want the connection closed", reply, err)
	}
}

// isHangUp allows a reset, which is what closing with unread input sends.
func isHangUp(err error) bool {
	var op *net.OpError
	return errors.Is(err, io.EOF) || errors.As(err, &op) && !op.Timeout()
}
