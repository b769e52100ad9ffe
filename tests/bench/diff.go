package main

import (
	"fmt"
	"time"
)

const (
	smallWindowKeys = 300
	largeWindowKeys = 100_000 // at full scale
)

var diffBenchmarks = []benchmark{{
	name:    "diff",
	measure: diffWindows,
	rows: []row{
		{label: "DIFF of 300 keys in a large database, ms", metric: "small", target: atMost(100)},
		{label: "DIFF of 100,000 keys, all pages, s", metric: "large", target: atMost(3)},
		{label: "DIFF WITHVALUES of 100,000 keys, all pages, s", metric: "values"},
	},
}}

// diffWindows measures two windows of compressed history, whose keys are spread over the database.
func diffWindows(t *trial) (measurements, error) {
	total := t.scaled(keyCount)
	if _, err := t.writeHistory(func(n int) []string { return []string{"SET", key(n % total), value(n)} }); err != nil {
		return nil, err
	}
	small, err := t.writeWindow(smallWindowKeys, total)
	if err != nil {
		return nil, err
	}
	large, err := t.writeWindow(t.scaled(largeWindowKeys), total)
	if err != nil {
		return nil, err
	}
	if err := t.compressHistory(); err != nil {
		return nil, err
	}
	f := measurements{}
	if f["small"], err = small.timeDiff(t); err != nil {
		return nil, err
	}
	f["small"] *= 1000
	if f["large"], err = large.timeDiff(t); err != nil {
		return nil, err
	}
	// A pattern keeps this diff from using the list of keys that the last one left in memory.
	f["values"], err = large.timeDiff(t, "WITHVALUES", "MATCH", "*")
	return f, err
}

// A diffWindow is two times between which so many keys were changed.
type diffWindow struct {
	from, to string
	keys     int
}

func (t *trial) writeWindow(keys, total int) (diffWindow, error) {
	from, err := successful(t.conn.Do("NOW"))
	if err != nil {
		return diffWindow{}, err
	}
	damage := fmt.Sprint("one of ", keys)
	if err := t.load(0, keys, func(n int) []string { return []string{"SET", key(n * (total / keys)), damage} }); err != nil {
		return diffWindow{}, err
	}
	to, err := successful(t.conn.Do("NOW"))
	return diffWindow{from.Text, to.Text, keys}, err
}

// timeDiff reads every page, and returns the seconds that it took.
func (w diffWindow) timeDiff(t *trial, options ...string) (float64, error) {
	start, seen, last := time.Now(), 0, ""
	for cursor, more := "0", true; more; more = cursor != "0" {
		reply, err := successful(t.conn.Do(append([]string{"DIFF", w.from, w.to, "COUNT", "1000", "CURSOR", cursor}, options...)...))
		if err != nil {
			return 0, err
		}
		for _, entry := range reply.Elems[1].Elems {
			if entry.Field("key").Text <= last || entry.Field("change").Text != "changed" {
				return 0, fmt.Errorf("DIFF gave %v after the key %s", entry, last)
			}
			seen, last = seen+1, entry.Field("key").Text
		}
		cursor = reply.Elems[0].Text
	}
	if seen != w.keys {
		return 0, fmt.Errorf("DIFF gave %d keys, want %d", seen, w.keys)
	}
	return time.Since(start).Seconds(), nil
}
