package differential

import (
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// A peer is a connection that ends the test if it breaks.
type peer struct {
	t    testing.TB
	conn *wiretest.Conn
}

func (p peer) do(args ...string) wiretest.Reply {
	reply, err := p.conn.Do(args...)
	if err != nil {
		p.t.Fatalf("%.60q: %v", args, err)
	}
	return reply
}

// must is do for a command that has no reason to fail.
func (p peer) must(args ...string) wiretest.Reply {
	reply := p.do(args...)
	if reply.IsError() {
		p.t.Fatalf("%.60q: %v", args, reply)
	}
	return reply
}
