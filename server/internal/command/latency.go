package command

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	latencyFlags = admin | noScript | anyTime
	latencyTips  = tipVaries + " " + tipAllNodes + " response_policy:special"

	spikesKept = 160 // for each event
	graphRows  = 4
)

var latencyCommand = command{
	name: "latency", arity: -2, since: "2.8.13", summary: "Inspect how long commands take.",
	subcommands: []command{
		{
			name: "latest", arity: 2, flags: latencyFlags, run: latencyLatest, since: "2.8.13", tips: latencyTips,
			summary: "Give each event's latest spike and its worst.",
		},
		{
			name: "history", arity: 3, flags: latencyFlags, run: latencyHistory, since: "2.8.13", tips: latencyTips,
			syntax: "event", summary: "Give an event's spikes, as Unix seconds and milliseconds.",
		},
		{
			name: "graph", arity: 3, flags: latencyFlags, run: latencyGraph, since: "2.8.13", tips: latencyTips,
			syntax: "event", summary: "Draw an event's spikes.",
		},
		{
			name: "doctor", arity: 2, flags: latencyFlags, run: latencyDoctor, since: "2.8.13", tips: latencyTips,
			summary: "Sum up the spikes in words.",
		},
		{
			name: "reset", arity: -2, flags: latencyFlags, run: latencyReset, since: "2.8.13", tips: tipAllNodes + tipAllSucceeded,
			syntax: "[event [event ...]]", summary: "Forget the spikes of some events, or of all.",
		},
		{
			name: "histogram", arity: -2, flags: latencyFlags, scope: survey, run: latencyHistogram, since: "7.0.0", tips: latencyTips,
			syntax: "[command [command ...]]", summary: "Count the timed calls of commands by duration.",
		},
	},
}

// A spike is the longest duration that reached the threshold in one second.
type spike struct{ unixTime, millis int64 }

// A series is the latest spikes of one event. It is never empty.
type series struct {
	spikes []spike // oldest first; replaced, never edited
	worst  int64   // since the last reset
}

// A spikeLog holds a series for each event. No other lock is taken under its own.
type spikeLog struct {
	mu     sync.Mutex
	events map[string]series
}

func (l *spikeLog) add(event string, sp spike) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.events[event]
	kept := old.spikes
	if n := len(kept); n > 0 && kept[n-1].unixTime >= sp.unixTime {
		kept, sp = kept[:n-1], spike{kept[n-1].unixTime, max(kept[n-1].millis, sp.millis)}
	} else if n == spikesKept {
		kept = kept[1:]
	}
	if l.events == nil {
		l.events = make(map[string]series)
	}
	l.events[event] = series{append(slices.Clip(kept), sp), max(old.worst, sp.millis)}
}

func (l *spikeLog) all() map[string]series {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.events)
}

func latencyLatest(c *Call, _ [][]byte) error {
	events := c.engine.spikes.all()
	c.Out.Array(len(events))
	for _, name := range slices.Sorted(maps.Keys(events)) {
		s := events[name]
		last := s.spikes[len(s.spikes)-1]
		c.Out.Array(4)
		c.Out.BulkString(name)
		c.Out.Int(last.unixTime)
		c.Out.Int(last.millis)
		c.Out.Int(s.worst)
	}
	return nil
}

func latencyHistory(c *Call, args [][]byte) error {
	spikes := c.engine.spikes.all()[string(args[0])].spikes
	c.Out.Array(len(spikes))
	for _, sp := range spikes {
		c.Out.Array(2)
		c.Out.Int(sp.unixTime)
		c.Out.Int(sp.millis)
	}
	return nil
}

func latencyReset(c *Call, args [][]byte) error {
	l := &c.engine.spikes
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.events)
	if len(args) == 0 {
		clear(l.events)
	}
	for _, event := range args {
		delete(l.events, string(event))
	}
	c.Out.Int(int64(before - len(l.events)))
	return nil
}

func (s series) spread() (low, mean, high int64) {
	low = s.worst
	for _, sp := range s.spikes {
		low, mean, high = min(low, sp.millis), mean+sp.millis, max(high, sp.millis)
	}
	return low, mean / int64(len(s.spikes)), high
}

// latencyGraph draws a column for each spike.
func latencyGraph(c *Call, args [][]byte) error {
	s, ok := c.engine.spikes.all()[string(args[0])]
	if !ok {
		return errorf("No samples available for event '%s'", clip(args[0], maxQuoted))
	}
	low, _, high := s.spread()
	text := fmt.Appendf(nil, "%s - high %d ms, low %d ms (all time high %d ms)\n", args[0], high, low, s.worst)
	for row := int64(graphRows - 1); row >= 0; row-- {
		for _, sp := range s.spikes {
			text = append(text, " #"[oneIf(sp.millis*graphRows > high*row)])
		}
		text = append(text, '\n')
	}
	now := c.now() / int64(time.Second)
	text = fmt.Appendf(text, "from %d s ago to %d s ago\n", now-s.spikes[0].unixTime, now-s.spikes[len(s.spikes)-1].unixTime)
	c.Out.Verbatim(string(text))
	return nil
}

func latencyDoctor(c *Call, _ [][]byte) error {
	var text strings.Builder
	events := c.engine.spikes.all()
	for _, name := range slices.Sorted(maps.Keys(events)) {
		s := events[name]
		low, mean, high := s.spread()
		fmt.Fprintf(&text, "%s: %d spikes of %d to %d ms, %d ms on average. The worst ever took %d ms.\n",
			name, len(s.spikes), low, high, mean, s.worst)
	}
	switch threshold := c.engine.Settings().LatencyMillis; {
	case len(events) > 0:
		text.WriteString("SLOWLOG GET names the commands. One may be slow only because it waited for another that held its keys.\n")
	case threshold == 0:
		text.WriteString("Spikes are not recorded. To start, send CONFIG SET latency-monitor-threshold <milliseconds>.\n")
	default:
		fmt.Fprintf(&text, "No command has been seen to take %d ms.\n", threshold)
	}
	c.Out.Verbatim(text.String())
	return nil
}

// A histogram counts durations; see bucketOf.
type histogram [buckets]int64

func (h *histogram) total() (n int64) {
	for _, count := range h {
		n += count
	}
	return n
}

// percentile returns the upper bound, in microseconds, of the bucket that holds it.
func (h *histogram) percentile(p float64) int64 {
	rank, n := max(p/100*float64(h.total()), 1), int64(0)
	for i, count := range h {
		if n += count; float64(n) >= rank {
			return 1 << i
		}
	}
	return 1 << (buckets - 1)
}

func latencyHistogram(c *Call, args [][]byte) error {
	used := c.figures().commands
	start, n := c.Out.Len(), 0
	for _, cmd := range c.engine.table.all() {
		h := used[cmd].histogram
		named := slices.ContainsFunc(args, func(arg []byte) bool {
			return isWord(arg, cmd.fullName) || cmd.parent != nil && isWord(arg, cmd.parent.name)
		})
		if h.total() > 0 && (named || len(args) == 0) {
			c.Out.BulkString(cmd.fullName)
			c.writeHistogram(&h)
			n++
		}
	}
	c.Out.InsertMap(start, n)
	return nil
}

// writeHistogram gives running totals, for the buckets that add to them.
func (c *Call) writeHistogram(h *histogram) {
	c.Out.Map(2)
	c.intField("calls", h.total())
	c.Out.BulkString("histogram_usec")
	start, n, sum := c.Out.Len(), 0, int64(0)
	for i, count := range h {
		if count > 0 {
			sum, n = sum+count, n+1
			c.Out.Int(1 << i)
			c.Out.Int(sum)
		}
	}
	c.Out.InsertMap(start, n)
}

func (r *report) latencyStats() {
	for _, cmd := range r.engine.table.all() {
		h := r.commands[cmd].histogram
		if h.total() == 0 || len(r.settings.LatencyPercentiles) == 0 {
			continue
		}
		var fields []string
		for _, p := range r.settings.LatencyPercentiles {
			fields = append(fields, fmt.Sprintf("p%v=%d.000", p, h.percentile(p)))
		}
		r.add("latency_percentiles_usec_"+cmd.fullName, strings.Join(fields, ","))
	}
}
