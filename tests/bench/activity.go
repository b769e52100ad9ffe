package main

import (
	"fmt"
	"strings"
)

// activityPrefixes are the kinds of key in the history that ACTIVITY counts.
var activityPrefixes = []string{"cart", "order", "session", "stock", "user"}

var activityBenchmarks = []benchmark{{
	name:    "activity",
	measure: activityOverHistory,
	rows: []row{
		{label: "ACTIVITY over 10 million writes, just after the last, s", metric: "fresh", target: atMost(1)},
		{label: "ACTIVITY over 10 million compressed writes, s", metric: "clients", target: atMost(1)},
		{label: "ACTIVITY BY PREFIX BUCKETS 100 over 10 million compressed writes, s", metric: "chart", target: atMost(1)},
		{label: "ACTIVITY with a pattern that needs every key of 10 million compressed writes, s", metric: "scan"},
	},
}}

// activityOverHistory measures how long it takes to count all the writes that are kept.
func activityOverHistory(t *trial) (measurements, error) {
	writes, keys := t.scaled(versionCount), t.scaled(keyCount)
	err := t.load(0, writes, func(n int) []string {
		name := fmt.Sprint(activityPrefixes[n%keys%len(activityPrefixes)], ":", n%keys)
		if strings.HasPrefix(name, "stock") {
			return []string{"INCR", name}
		}
		return []string{"SET", name, value(n)}
	})
	m := measurements{}
	measure := func(metric string, options ...string) {
		if err == nil {
			m[metric], err = timeActivity(t, writes, options)
		}
	}
	measure("fresh")
	if err == nil {
		err = t.compressHistory()
	}
	measure("clients")
	measure("chart", "BY", "PREFIX", "BUCKETS", "100")
	measure("scan", "MATCH", "*:*")
	return m, err
}

// timeActivity returns the seconds that ACTIVITY takes, and checks that it counts every write.
func timeActivity(t *trial, writes int, options []string) (float64, error) {
	reply, micros, err := timed(t.conn, append([]string{"ACTIVITY", "0", "now"}, options...)...)
	if err != nil {
		return 0, err
	}
	var counted int64
	for _, row := range reply.Elems {
		counted += row.Elems[3].Int // the value of the second field, writes
	}
	if counted != int64(writes) {
		return 0, fmt.Errorf("ACTIVITY %v counted %d writes, want %d", options, counted, writes)
	}
	return micros / 1e6, nil
}
