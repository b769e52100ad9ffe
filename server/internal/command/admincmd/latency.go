package admincmd

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

const (
	latencyFlags = command.Admin | command.NoScript | command.AnyTime
	latencyTips  = command.TipVaries + " " + command.TipAllNodes + " response_policy:special"

	graphRows = 4
)

var latencyCommand = command.Command{
	Name: "latency", Arity: -2, Since: "2.8.13", Summary: "Inspect how long commands take.",
	Subcommands: []command.Command{
		{
			Name: "latest", Arity: 2, Since: "2.8.13", Run: engine.WithSession(latencyLatest),
			Flags:   latencyFlags,
			Tips:    latencyTips,
			Summary: "Give each event's latest spike and its worst.",
		},
		{
			Name: "history", Arity: 3, Since: "2.8.13", Run: engine.WithSession(latencyHistory),
			Flags:  latencyFlags,
			Tips:   latencyTips,
			Syntax: "event", Summary: "Give an event's spikes, as Unix seconds and milliseconds.",
		},
		{
			Name: "graph", Arity: 3, Since: "2.8.13", Run: engine.WithSession(latencyGraph),
			Flags:  latencyFlags,
			Tips:   latencyTips,
			Syntax: "event", Summary: "Draw an event's spikes.",
		},
		{
			Name: "doctor", Arity: 2, Since: "2.8.13", Run: engine.WithSession(latencyDoctor),
			Flags:   latencyFlags,
			Tips:    latencyTips,
			Summary: "Sum up the spikes in words.",
		},
		{
			Name: "reset", Arity: -2, Since: "2.8.13", Run: engine.WithSession(latencyReset),
			Flags:  latencyFlags,
			Tips:   command.TipAllNodes + command.TipAllSucceeded,
			Syntax: "[event [event ...]]", Summary: "Forget the spikes of some events, or of all.",
		},
		{
			Name: "histogram", Arity: -2, Since: "7.0.0", Run: engine.WithSession(latencyHistogram),
			Flags: latencyFlags, Scope: command.ReadsStats,
			Tips:   latencyTips,
			Syntax: "[command [command ...]]", Summary: "Count the timed calls of commands by duration.",
		},
	},
}

func latencyLatest(c *engine.Call, _ [][]byte) error {
	events := c.Engine.Spikes.All()
	c.Out.Array(len(events))
	for _, name := range slices.Sorted(maps.Keys(events)) {
		s := events[name]
		last := s.Spikes[len(s.Spikes)-1]
		c.Out.Array(4)
		c.Out.BulkString(name)
		c.Out.Int(last.UnixTime)
		c.Out.Int(last.Millis)
		c.Out.Int(s.Worst)
	}
	return nil
}

func latencyHistory(c *engine.Call, args [][]byte) error {
	spikes := c.Engine.Spikes.All()[string(args[0])].Spikes
	c.Out.Array(len(spikes))
	for _, sp := range spikes {
		c.Out.Array(2)
		c.Out.Int(sp.UnixTime)
		c.Out.Int(sp.Millis)
	}
	return nil
}

func latencyReset(c *engine.Call, args [][]byte) error {
	c.Out.Int(int64(c.Engine.Spikes.Reset(args)))
	return nil
}

// latencyGraph draws a column for each spike.
func latencyGraph(c *engine.Call, args [][]byte) error {
	s, ok := c.Engine.Spikes.All()[string(args[0])]
	if !ok {
		return command.Errorf("No samples available for event '%s'", command.Truncate(args[0], command.MaxQuoted))
	}
	low, _, high := s.Summary()
	text := fmt.Appendf(nil, "%s - high %d ms, low %d ms (all time high %d ms)\n", args[0], high, low, s.Worst)
	for row := int64(graphRows - 1); row >= 0; row-- {
		for _, sp := range s.Spikes {
			text = append(text, " #"[command.OneIf(sp.Millis*graphRows > high*row)])
		}
		text = append(text, '\n')
	}
	now := c.Now() / int64(time.Second)
	text = fmt.Appendf(text, "from %d s ago to %d s ago\n", now-s.Spikes[0].UnixTime, now-s.Spikes[len(s.Spikes)-1].UnixTime)
	c.Out.Verbatim(string(text))
	return nil
}

func latencyDoctor(c *engine.Call, _ [][]byte) error {
	var text strings.Builder
	events := c.Engine.Spikes.All()
	for _, name := range slices.Sorted(maps.Keys(events)) {
		s := events[name]
		low, mean, high := s.Summary()
		fmt.Fprintf(&text, "%s: %d spikes of %d to %d ms, %d ms on average. The worst ever took %d ms.\n",
			name, len(s.Spikes), low, high, mean, s.Worst)
	}
	switch threshold := c.Engine.Settings().LatencyMillis; {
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

func latencyHistogram(c *engine.Call, args [][]byte) error {
	used := c.Stats().Commands
	start, n := c.Out.Len(), 0
	for _, cmd := range c.Engine.Table.All() {
		h := used[cmd].Histogram
		named := slices.ContainsFunc(args, func(arg []byte) bool {
			return command.IsWord(arg, cmd.FullName) || cmd.Parent != nil && command.IsWord(arg, cmd.Parent.Name)
		})
		if h.Total() > 0 && (named || len(args) == 0) {
			c.Out.BulkString(cmd.FullName)
			writeHistogram(c, &h)
			n++
		}
	}
	c.Out.InsertMap(start, n)
	return nil
}

// writeHistogram writes cumulative counts, and leaves out the empty buckets.
func writeHistogram(c *engine.Call, h *stats.Histogram) {
	c.Out.Map(2)
	c.IntField("calls", h.Total())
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
	for _, cmd := range r.engine.Table.All() {
		h := r.Commands[cmd].Histogram
		if h.Total() == 0 || len(r.settings.LatencyPercentiles) == 0 {
			continue
		}
		var fields []string
		for _, p := range r.settings.LatencyPercentiles {
			fields = append(fields, fmt.Sprintf("p%v=%d.000", p, h.Percentile(p)))
		}
		r.add("latency_percentiles_usec_"+cmd.FullName, strings.Join(fields, ","))
	}
}
