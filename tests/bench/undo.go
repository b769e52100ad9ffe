package main

import (
	"fmt"
	"time"
)

const undoneKeys = 100_000

var undoBenchmarks = []benchmark{{
	name:    "undo",
	measure: undoBadJob,
	rows: []row{
		{label: "UNDO of 100,000 keys with 10 million writes kept, s", metric: "seconds", target: atMost(3)},
		{label: "UNDO DRYRUN of one key of those, ms", metric: "one"},
	},
}}

// undoBadJob has a job overwrite some keys amid a long history. Another client then writes a
// hundredth of those keys again, and goes on to write others.
func undoBadJob(t *trial) (measurements, error) {
	keys, damaged := t.scaled(keyCount), t.scaled(undoneKeys)
	marks, err := t.writeHistory(func(n int) []string { return stringKey(n % keys) })
	if err != nil {
		return nil, err
	}
	spacing, rewritten := keys/damaged, damaged/100
	for _, phase := range []struct {
		client string
		writes int
		write  func(n int) []string
	}{
		{"job", damaged, func(n int) []string { return []string{"SET", key(n * spacing), "damaged"} }},
		{"site", rewritten, func(n int) []string { return stringKey(n * spacing) }},
		{"site", damaged, func(n int) []string { return stringKey(n*spacing + 1) }},
	} {
		if _, err := successful(t.conn.Do("CLIENT", "SETNAME", phase.client)); err != nil {
			return nil, err
		}
		if err := t.load(0, phase.writes, phase.write); err != nil {
			return nil, err
		}
	}
	if err := t.compressHistory(); err != nil {
		return nil, err
	}

	from := marks[len(marks)-1].time
	_, one, err := timed(t.conn, "UNDO", from, "now", "CLIENT", "*@job", "MATCH", key(rewritten*spacing), "DRYRUN")
	if err != nil {
		return nil, err
	}
	start := time.Now()
	reply, err := successful(t.conn.Do("UNDO", from, "now", "CLIENT", "*@job"))
	if err != nil {
		return nil, err
	}
	f := measurements{"seconds": time.Since(start).Seconds(), "one": one / 1000}
	if changed, conflicts := reply.Field("keys").Int, reply.Field("conflicts").Int; changed != int64(damaged-rewritten) || conflicts != int64(rewritten) {
		return nil, fmt.Errorf("UNDO changed %d keys with %d conflicts, want %d with %d", changed, conflicts, damaged-rewritten, rewritten)
	}
	last := (damaged - 1) * spacing
	if got, err := t.conn.Do("GET", key(last)); err != nil || got.Text != value(last) {
		return nil, fmt.Errorf("after UNDO, GET %s gave %v (error: %w)", key(last), got, err)
	}
	return f, nil
}
