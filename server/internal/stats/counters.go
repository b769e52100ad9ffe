package stats

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// CommandCounters count one session's use of one command. Only that session writes them, so
// the atomics are never contended.
type CommandCounters struct {
	Calls, Rejected, Failed atomic.Int64
	timed, nanos            atomic.Int64
	histogram               [buckets]atomic.Int64
}

// SessionCounters are the counts of one session. Only that session writes them.
// The zero value is ready to use.
type SessionCounters struct {
	last    atomic.Pointer[command.Command]
	current *CommandCounters // of last

	mu       sync.Mutex // held to add to the maps, and by other goroutines to read them
	commands map[*command.Command]*CommandCounters
	errors   map[string]int64
}

// Of returns a command's counters, and records it as the session's latest command.
func (c *SessionCounters) Of(cmd *command.Command) *CommandCounters {
	if c.last.Load() == cmd {
		return c.current
	}
	c.last.Store(cmd)
	if c.current = c.commands[cmd]; c.current == nil {
		c.current = new(CommandCounters)
		c.mu.Lock()
		if c.commands == nil {
			c.commands = make(map[*command.Command]*CommandCounters)
		}
		c.commands[cmd] = c.current
		c.mu.Unlock()
	}
	return c.current
}

// LastCommand returns nil before the first command. It may be called from any goroutine.
func (c *SessionCounters) LastCommand() *command.Command { return c.last.Load() }

// CountError counts an error reply by its first word.
func (c *SessionCounters) CountError(code string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.errors == nil {
		c.errors = make(map[string]int64)
	}
	c.errors[code]++
}

// AddDuration records a call that was timed, in the histogram too if asked.
func (t *CommandCounters) AddDuration(took time.Duration, inHistogram bool) {
	t.nanos.Add(int64(took))
	t.timed.Add(1)
	if inHistogram {
		t.histogram[bucketOf(took)].Add(1)
	}
}

// A Counter is a server-wide count that only rises, until CONFIG RESETSTAT.
type Counter int

// The counters, which index Totals.Counters.
const (
	ConnectionsReceived Counter = iota
	ConnectionsRejected
	CommandsProcessed
	ErrorReplies
	BytesIn
	BytesOut
	KeyHits
	KeyMisses
	KeysExpired
	KeysEvicted
	FieldsExpired
	counterCount
)

// CommandTotals is the sum of many sessions' CommandCounters.
type CommandTotals struct {
	Calls, Rejected, Failed, timed, nanos int64
	Histogram                             Histogram
}

// plus returns u with v added sign times.
func (u CommandTotals) plus(sign int64, v CommandTotals) CommandTotals {
	for i, n := range v.Histogram {
		u.Histogram[i] += sign * n
	}
	return CommandTotals{
		u.Calls + sign*v.Calls, u.Rejected + sign*v.Rejected, u.Failed + sign*v.Failed,
		u.timed + sign*v.timed, u.nanos + sign*v.nanos, u.Histogram,
	}
}

// MicrosPerCall is the mean of the calls that were timed.
func (u CommandTotals) MicrosPerCall() float64 {
	return float64(u.nanos) / float64(max(u.timed, 1)) / float64(time.Microsecond)
}

// Totals are the sum of many sessions' counts.
type Totals struct {
	Counters [counterCount]int64
	Commands map[*command.Command]CommandTotals
	Errors   map[string]int64
}

// NewTotals returns totals of zero.
func NewTotals() Totals {
	return Totals{Commands: make(map[*command.Command]CommandTotals), Errors: make(map[string]int64)}
}

// Add adds the counts of a session, and the bytes that it has received and sent.
func (t *Totals) Add(s *SessionCounters, in, out int64) {
	t.Counters[BytesIn] += in
	t.Counters[BytesOut] += out
	s.mu.Lock()
	defer s.mu.Unlock()
	for cmd, n := range s.commands {
		u := CommandTotals{n.Calls.Load(), n.Rejected.Load(), n.Failed.Load(), n.timed.Load(), n.nanos.Load(), Histogram{}}
		for i := range n.histogram {
			u.Histogram[i] = n.histogram[i].Load()
		}
		t.Commands[cmd] = t.Commands[cmd].plus(1, u)
		t.Counters[CommandsProcessed] += u.Calls
	}
	for code, n := range s.errors {
		t.Errors[code] += n
		t.Counters[ErrorReplies] += n
	}
}

// Merge adds other to t, sign times.
func (t *Totals) Merge(sign int64, other *Totals) {
	for i, n := range other.Counters {
		t.Counters[i] += sign * n
	}
	for cmd, u := range other.Commands {
		t.Commands[cmd] = t.Commands[cmd].plus(sign, u)
	}
	for code, n := range other.Errors {
		t.Errors[code] += sign * n
	}
}

// Gauges are the statistics that come from periodic samples: rates and peaks.
type Gauges struct {
	SampledAt  int64
	sampled    [counterCount]int64
	PerSecond  [counterCount]float64
	PeakMemory int64
}

// Sample works out the rates since the previous sample.
func (g *Gauges) Sample(now int64, t *Totals) {
	elapsed := time.Duration(now - g.SampledAt).Seconds()
	if elapsed <= 0 {
		return
	}
	for i, n := range t.Counters {
		g.PerSecond[i] = float64(n-g.sampled[i]) / elapsed
	}
	g.SampledAt, g.sampled = now, t.Counters
}

// A Report is what INFO and STATS show.
type Report struct {
	Totals // since CONFIG RESETSTAT
	Gauges
	Data kv.Stats
}
