package command

import (
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// A tally counts one session's use of one command. Only that session writes it,
// so its atomics are never contended.
type tally struct {
	calls, rejected, failed atomic.Int64
	timed, nanos            atomic.Int64
	histogram               [buckets]atomic.Int64
}

func (s *Session) tallyOf(cmd *command) *tally {
	if s.lastCommand.Load() == cmd {
		return s.tally
	}
	s.lastCommand.Store(cmd)
	if s.tally = s.tallies[cmd]; s.tally == nil {
		s.tally = new(tally)
		s.mu.Lock()
		s.tallies[cmd] = s.tally
		s.mu.Unlock()
	}
	return s.tally
}

// A counter is a figure that only rises, until CONFIG RESETSTAT.
type counter int

const (
	connectionsReceived counter = iota
	connectionsRejected
	commandsProcessed
	errorReplies
	bytesIn
	bytesOut
	keyHits
	keyMisses
	keysExpired
	keysEvicted
	counterCount
)

// usage is a sum of tallies.
type usage struct {
	calls, rejected, failed, timed, nanos int64
	histogram                             histogram
}

// plus returns u with v added sign times.
func (u usage) plus(sign int64, v usage) usage {
	for i, n := range v.histogram {
		u.histogram[i] += sign * n
	}
	return usage{
		u.calls + sign*v.calls, u.rejected + sign*v.rejected, u.failed + sign*v.failed,
		u.timed + sign*v.timed, u.nanos + sign*v.nanos, u.histogram,
	}
}

// microsPerCall is the mean of the calls that were timed.
func (u usage) microsPerCall() float64 {
	return float64(u.nanos) / float64(max(u.timed, 1)) / float64(time.Microsecond)
}

// totals are the sum of many sessions' counts.
type totals struct {
	counters [counterCount]int64
	commands map[*command]usage
	errors   map[string]int64
}

func newTotals() totals {
	return totals{commands: make(map[*command]usage), errors: make(map[string]int64)}
}

func (t *totals) add(s *Session) {
	traffic := s.peer.Stats()
	t.counters[bytesIn] += traffic.TotalIn
	t.counters[bytesOut] += traffic.TotalOut
	s.mu.Lock()
	defer s.mu.Unlock()
	for cmd, n := range s.tallies {
		u := usage{n.calls.Load(), n.rejected.Load(), n.failed.Load(), n.timed.Load(), n.nanos.Load(), histogram{}}
		for i := range n.histogram {
			u.histogram[i] = n.histogram[i].Load()
		}
		t.commands[cmd] = t.commands[cmd].plus(1, u)
		t.counters[commandsProcessed] += u.calls
	}
	for code, n := range s.errors {
		t.errors[code] += n
		t.counters[errorReplies] += n
	}
}

// merge adds other to t, sign times.
func (t *totals) merge(sign int64, other *totals) {
	for i, n := range other.counters {
		t.counters[i] += sign * n
	}
	for cmd, u := range other.commands {
		t.commands[cmd] = t.commands[cmd].plus(sign, u)
	}
	for code, n := range other.errors {
		t.errors[code] += sign * n
	}
}

// sum returns the totals since the engine started. The caller holds e.mu.
func (e *Engine) sum(data *kv.Stats) totals {
	t := newTotals()
	t.merge(1, &e.retired)
	for _, s := range e.sessions {
		t.add(s)
	}
	t.counters[keyHits], t.counters[keyMisses] = data.Hits, data.Misses
	t.counters[keysExpired], t.counters[keysEvicted] = data.Expired, data.Evicted
	return t
}

// CountRejection notes a connection that was turned away.
func (e *Engine) CountRejection() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.retired.counters[connectionsRejected]++
}

// gauges are the figures that come from looking at intervals.
type gauges struct {
	sampledAt  int64
	sampled    [counterCount]int64
	perSecond  [counterCount]float64
	peakMemory int64
}

// Sample updates INFO's rates and peaks. Call it about once a second.
func (e *Engine) Sample() {
	data, now := e.store.Stats(), e.store.Tick()
	e.mu.Lock()
	defer e.mu.Unlock()
	g := &e.gauges
	g.peakMemory = max(g.peakMemory, data.Memory)
	if elapsed := time.Duration(now - g.sampledAt).Seconds(); elapsed > 0 {
		counters := e.sum(&data).counters
		for i, n := range counters {
			g.perSecond[i] = float64(n-g.sampled[i]) / elapsed
		}
		g.sampledAt, g.sampled = now, counters
	}
}

// figures are what INFO and STATS report.
type figures struct {
	totals // since CONFIG RESETSTAT
	gauges
	data kv.Stats
}

// storeStats needs the scope survey.
func (c *Call) storeStats() kv.Stats {
	if c.Tx != nil {
		return c.Tx.Stats()
	}
	return c.engine.store.Stats()
}

// figures needs the scope survey.
func (c *Call) figures() figures {
	e, data := c.engine, c.storeStats()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.peakMemory = max(e.gauges.peakMemory, data.Memory)
	t := e.sum(&data)
	t.merge(-1, &e.baseline)
	return figures{t, e.gauges, data}
}

func configResetStat(c *Call, _ [][]byte) error {
	e, data := c.engine, c.storeStats()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.baseline = e.sum(&data)
	e.gauges.peakMemory = data.Memory
	c.Out.OK()
	return nil
}
