package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/engine"
)

func TestWhichCommandsAreTimed(t *testing.T) {
	b := commandtest.New(t)
	large := strings.Repeat("v", engine.BriefBytes+1)
	b.Send("SET large "+large, "GET k", "SET k v", "KEYS *")
	timed := func(line string) bool { return b.ReadsClock(func() { b.Send(line) }) }
	for line, want := range map[string]bool{
		"GET k": false, "SET k v": false, "KEYS *": true, "GET large": true, "SET large " + large: true,
	} {
		if timed(line) != want {
			t.Errorf("in a pipeline, %.20s is timed: %v", line, !want)
		}
	}
	if b.Replies(); !timed("GET k") {
		t.Error("the first command of a batch is not timed")
	}
	if b.Send("CONFIG SET slowlog-log-slower-than 999"); !timed("GET k") {
		t.Error("a brief command is not timed under a low threshold")
	}
}

func TestSpikes(t *testing.T) {
	b := commandtest.New(t)
	b.Send("CONFIG SET latency-monitor-threshold 3600000")
	b.Replies()
	took := func(d time.Duration) {
		b.Stopwatch.NoteDuration(b.Engine.Table.Lookup([]byte("keys")), commandtest.Argv("KEYS *"), d)
	}
	took(time.Minute)
	took(4 * time.Hour)
	took(time.Hour)
	b.Fake.Clock.Advance(time.Second)
	took(2 * time.Hour)
	b.Send("LATENCY LATEST", "LATENCY HISTORY command", "LATENCY GRAPH command", "LATENCY DOCTOR", "LATENCY RESET other command", "LATENCY LATEST")
	b.Expect(`[["command", (integer) 1893456001, (integer) 7200000, (integer) 14400000]]`,
		`[[(integer) 1893456000, (integer) 14400000], [(integer) 1893456001, (integer) 7200000]]`,
		`"command - high 14400000 ms, low 7200000 ms (all time high 14400000 ms)\n# \n# \n##\n##\n`,
		`"command: 2 spikes of 7200000 to 14400000 ms, 10800000 ms on average`, "(integer) 1", "[]")
}

// A recordingPeer is a peer that keeps what it is sent.
type recordingPeer struct {
	engine.Peer
	heard func(frames []byte)
}

func (e recordingPeer) Send(frames []byte) { e.heard(frames) }

func TestMonitorsSeeOnlyLoggedCommits(t *testing.T) {
	b := commandtest.New(t)
	var events []string
	m := b.Engine.Open(new(resp.Writer), engine.Origin{}, recordingPeer{Peer: b.Peer, heard: func([]byte) { events = append(events, "shown") }})
	m.Execute(commandtest.Argv("MONITOR"))
	b.Fake.Disk.FailWith(func(op, _ string) error {
		events = append(events, op)
		return nil
	})
	b.Send("SET k v")
	b.Expect("OK")
	if got := strings.Join(events, " "); !strings.HasSuffix(got, "write shown") || strings.Count(got, "shown") != 1 {
		t.Errorf("the order was %q", got)
	}
}
