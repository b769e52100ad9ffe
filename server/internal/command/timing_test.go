package command

import (
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/resp"
)

func TestWhichCommandsAreTimed(t *testing.T) {
	b := newBench(t)
	large := strings.Repeat("v", briefBytes+1)
	b.send("SET large "+large, "GET k", "SET k v", "KEYS *")
	timed := func(line string) bool {
		b.stopwatch.last = -1
		b.send(line)
		return b.stopwatch.last != -1
	}
	for line, want := range map[string]bool{
		"GET k": false, "SET k v": false, "KEYS *": true, "GET large": true, "SET large " + large: true,
	} {
		if timed(line) != want {
			t.Errorf("in a pipeline, %.20s is timed: %v", line, !want)
		}
	}
	if b.replies(); !timed("GET k") {
		t.Error("the first command of a batch is not timed")
	}
	if b.send("CONFIG SET slowlog-log-slower-than 999"); !timed("GET k") {
		t.Error("a brief command is not timed under a low threshold")
	}
}

func TestSpikes(t *testing.T) {
	b := newBench(t)
	b.send("CONFIG SET latency-monitor-threshold 3600000")
	b.replies()
	took := func(d time.Duration) { b.noteDuration(b.engine.table.lookup([]byte("keys")), argvOf("KEYS *"), d) }
	took(time.Minute)
	took(4 * time.Hour)
	took(time.Hour)
	b.fake.Clock.Advance(time.Second)
	took(2 * time.Hour)
	b.send("LATENCY LATEST", "LATENCY HISTORY command", "LATENCY GRAPH command", "LATENCY DOCTOR", "LATENCY RESET other command", "LATENCY LATEST")
	b.expect(`[["command", (integer) 1893456001, (integer) 7200000, (integer) 14400000]]`,
		`[[(integer) 1893456000, (integer) 14400000], [(integer) 1893456001, (integer) 7200000]]`,
		`"command - high 14400000 ms, low 7200000 ms (all time high 14400000 ms)\n# \n# \n##\n##\n`,
		`"command: 2 spikes of 7200000 to 14400000 ms, 10800000 ms on average`, "(integer) 1", "[]")
}

func TestHistogramBuckets(t *testing.T) {
	var h histogram
	for _, took := range []time.Duration{0, 1000, 1001, 4000, time.Hour} {
		h[bucketOf(took)]++
	}
	for p, want := range map[float64]int64{0: 1, 40: 1, 50: 2, 80: 4, 100: 1 << 24} {
		if got := h.percentile(p); got != want {
			t.Errorf("percentile %v is %d, want %d", p, got, want)
		}
	}
}

// An earpiece is a peer that keeps what it is sent.
type earpiece struct {
	detached
	heard func(frames []byte)
}

func (e earpiece) Send(frames []byte) { e.heard(frames) }

func TestMonitorsHearNothingBeforeTheGate(t *testing.T) {
	b := newBench(t)
	var events []string
	m := b.engine.Open(new(resp.Writer), Origin{}, earpiece{heard: func([]byte) { events = append(events, "shown") }})
	m.Execute(argvOf("MONITOR"))
	b.fake.Disk.FailWith(func(op, _ string) error {
		events = append(events, op)
		return nil
	})
	b.send("SET k v")
	b.expect("OK")
	if got := strings.Join(events, " "); !strings.HasSuffix(got, "write shown") || strings.Count(got, "shown") != 1 {
		t.Errorf("the order was %q", got)
	}
}
