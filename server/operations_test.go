package server

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// converse sends inline commands in one write, and checks the replies that follow.
func converse(t *testing.T, c *wiretest.Conn, commands string, want ...string) {
	t.Helper()
	if err := c.SendRaw(strings.ReplaceAll(commands, ";", "\r\n") + "\r\n"); err != nil {
		t.Fatal(err)
	}
	for _, w := range want {
		if got, err := c.Receive(); err != nil || got.String() != w {
			t.Fatalf("%s: got %s, %v; want %s", commands, got, err, w)
		}
	}
}

func TestClientReply(t *testing.T) {
	r := startRig(t, nil)
	c, other := r.dial(), r.dial()
	converse(t, c, "INCR n;CLIENT REPLY SKIP;INCR n;INCR n", "(integer) 1", "(integer) 3")
	converse(t, c, "CLIENT REPLY OFF;INCR n;nosuch;CLIENT REPLY SKIP;MULTI;INCR n;EXEC;CLIENT REPLY ON;GET n", "OK", `"5"`)
	converse(t, c, "CLIENT REPLY OFF;GET n;RESET;PING", "RESET", "PONG")

	// A muted command that blocks flushes the replies before it.
	converse(t, c, "ECHO before;CLIENT REPLY SKIP;BLPOP q 0;ECHO after", `"before"`)
	expect(t, other, "(integer) 1", "RPUSH", "q", "job")
	converse(t, c, "LLEN q", `"after"`, "(integer) 0")

	// Nor does a write that the disk refuses bring an error.
	r.fake.Disk.SetCapacity(1)
	converse(t, c, "CLIENT REPLY SKIP;SET k "+strings.Repeat("v", 1000)+";PING", "PONG")
	r.fake.Disk.SetCapacity(1 << 40)
	r.db.Maintain()
}

func TestTimeoutClosesOnlyIdleClients(t *testing.T) {
	r := startRig(t, map[string]string{"timeout": "10"})
	idle, active, blocked, consumer, monitor := r.dial(), r.dial(), r.dial(), r.dial(), r.dial()
	do(t, idle, "PING")
	block(t, consumer, "CHANGES", "now", "BLOCK", "0")
	block(t, blocked, "BLPOP", "q", "0")
	do(t, monitor, "MONITOR")
	eventually(t, "the idle client is closed", func() bool {
		r.fake.Clock.Advance(4 * time.Second)
		r.housekeep()
		return strings.Count(do(t, active, "CLIENT", "LIST").Text, "\n") == 4
	})
	if _, err := idle.Receive(); !errors.Is(err, io.EOF) {
		t.Errorf("the idle client read %v", err)
	}
	expect(t, active, "(integer) 1", "RPUSH", "q", "job")
	converse(t, blocked, "PING", `["q", "job"]`, "PONG")
	if page, err := consumer.Receive(); err != nil || !strings.Contains(page.String(), "rpush") {
		t.Errorf("the consumer of CHANGES read %s, %v", page, err)
	}
}

func TestStalledMonitorIsDropped(t *testing.T) {
	r := startRig(t, map[string]string{"client-output-buffer-limit": "1mb"})
	c, monitor := r.dial(), r.dial()
	do(t, monitor, "MONITOR")
	value := strings.Repeat("v", 256<<10)
	eventually(t, "the monitor is dropped", func() bool {
		expect(t, c, "(integer) 0", "EXISTS", value)
		return !strings.Contains(do(t, c, "CLIENT", "LIST").Text, "flags=O")
	})
}

func TestSlowlogEntries(t *testing.T) {
	c := startRig(t, map[string]string{"slowlog-log-slower-than": "0"}).dial()
	do(t, c, "CLIENT", "SETNAME", "me")
	for _, tc := range []struct{ sent, shown string }{
		{"AUTH user hunter2", "AUTH (redacted) (redacted)"},
		{"HELLO 2 AUTH user hunter2", "HELLO 2 AUTH (redacted) (redacted)"},
		{"CONFIG SET hz 1 requirepas hunter2 requirepass hunter2", "CONFIG SET hz 1 requirepas (redacted) requirepass (redacted)"},
		{"GET " + strings.Repeat("k", 130), "GET " + strings.Repeat("k", 128) + "... (2 more bytes)"},
		{"DEL" + strings.Repeat(" k", 40), "DEL" + strings.Repeat(" k", 30) + " ... (10 more arguments)"},
	} {
		do(t, c, strings.Fields(tc.sent)...)
		entry := do(t, c, "SLOWLOG", "GET", "1").Elems[0].Elems
		if got := strings.Join(entry[3].Texts(), " "); got != tc.shown || entry[4].Text != c.LocalAddr().String() || entry[5].Text != "me" {
			t.Errorf("%s is logged as %v", tc.sent, entry)
		}
	}
}

func TestWaitingForChangesIsNotSlow(t *testing.T) {
	c, began := startRig(t, map[string]string{"slowlog-log-slower-than": "0"}).dial(), time.Now()
	do(t, c, "CHANGES", "now", "BLOCK", "100")
	unblocked := time.Since(began) - 100*time.Millisecond
	micros := do(t, c, "SLOWLOG", "GET", "1").Elems[0].Elems[2].Text
	if took, err := time.ParseDuration(micros + "us"); err != nil || took > unblocked {
		t.Errorf("it is logged with %s µs, of at most %v", micros, unblocked)
	}
}

func TestPauseHoldsATransactionThatWrites(t *testing.T) {
	r := startRig(t, nil)
	admin, reader, writer := r.dial(), r.dial(), r.dial()
	converse(t, writer, "MULTI;INCR n", "OK", "QUEUED")
	do(t, admin, "CLIENT", "PAUSE", "3600000", "WRITE")
	converse(t, writer, "PING;EXEC", "QUEUED")
	converse(t, reader, "MULTI;GET n;EXEC", "OK", "QUEUED", "[(nil)]")
	do(t, admin, "CLIENT", "UNPAUSE")
	converse(t, writer, "GET n", "[(integer) 1, PONG]", `"1"`)
}
