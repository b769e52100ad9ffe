//go:build unix

package server

import (
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
)

// suspendedCount counts the goroutines of suspended connections, in the whole process.
func suspendedCount() int {
	stacks := make([]byte, 4<<20)
	return strings.Count(string(stacks[:runtime.Stack(stacks, true)]), "(*connection).resumeOnInput(")
}

func TestIdleClientsAreSuspendedUnnoticed(t *testing.T) {
	r := startRig(t, nil)
	queued, subscriber, killed, last := r.dial(), r.dial(), r.dial(), r.dial()
	converse(t, queued, "SELECT 3;MULTI;SET k v", "OK", "OK", "QUEUED")
	do(t, subscriber, "SUBSCRIBE", "news")
	do(t, killed, "PING")
	do(t, last, "PING")
	eventually(t, "all four are suspended", func() bool {
		r.fake.Clock.Advance(suspendAfter)
		r.housekeep()
		return suspendedCount() == 4
	})

	expect(t, queued, "[OK]", "EXEC")
	expect(t, queued, "(integer) 1", "MOVE", "k", "0")
	expect(t, queued, "(integer) 1", "PUBLISH", "news", "hello")
	if got, err := subscriber.Receive(); err != nil || got.String() != `["message", "news", "hello"]` {
		t.Errorf("the subscriber read %s, %v", got, err)
	}
	expect(t, queued, "OK", "CLIENT", "KILL", killed.LocalAddr().String())
	eventually(t, "the killed client has gone", func() bool {
		return strings.Count(do(t, queued, "CLIENT", "LIST").Text, "\n") == 3
	})
	if err := r.Shutdown(); err != nil {
		t.Fatal(err)
	}
	if _, err := last.Receive(); !errors.Is(err, io.EOF) {
		t.Errorf("after the shutdown a client read %v", err)
	}
}
