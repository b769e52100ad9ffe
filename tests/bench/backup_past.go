package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

const backupReadCount = 1000

var backupPastBenchmarks = []benchmark{{
	name: "getat-backup", backup: true,
	flags:   []string{"--backup-cache-size", "1mb"},
	measure: backupReads,
	rows: []row{
		{label: "GETAT from a backup in a folder, with a 1 MB cache: p50, µs", metric: "p50"},
		{label: "GETAT that misses the cache: median requests", metric: "median requests"},
		{label: "GETAT that misses the cache: most requests", metric: "most requests"},
	},
}}

// backupReads is pastReads for a history that only the backup has. It also counts each read's requests.
func backupReads(t *trial) (measurements, error) {
	s := schedule(t.scaled(keyCount))
	marks, err := t.writeHistory(func(n int) []string { return []string{"SET", key(s.keyOf(n)), value(n)} })
	if err != nil {
		return nil, err
	}
	if err := t.moveHistoryToBackup(marks[len(marks)-1].time); err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(1, 1))
	var misses []int
	m := measurements{}
	m["p50"], _, err = percentiles(t.scaled(backupReadCount), func() (float64, error) {
		before, beforeErr := t.backupGets()
		micros, readErr := readPast(t, s, s.keyOf(random.IntN(int(s))), marks[random.IntN(len(marks))])
		after, err := t.backupGets()
		if after > before {
			misses = append(misses, after-before)
		}
		return micros, errors.Join(beforeErr, readErr, err)
	})
	if err != nil {
		return nil, err
	}
	if slices.Sort(misses); len(misses) == 0 {
		return nil, errors.New("no read reached the backup")
	}
	m["median requests"], m["most requests"] = float64(misses[len(misses)/2]), float64(misses[len(misses)-1])
	return m, nil
}

// moveHistoryToBackup has the history up to a time compressed, shipped and trimmed.
func (t *trial) moveHistoryToBackup(upTo string) error {
	if err := t.compressHistory(); err != nil {
		return err
	}
	if err := t.awaitShipped(); err != nil {
		return err
	}
	if _, err := successful(t.conn.Do("CONFIG", "SET", "history-retention", "1s")); err != nil {
		return err
	}
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		// Times in replies sort as text.
		if horizon, err := t.info("history_local_horizon"); horizon > upTo || err != nil {
			return err
		}
	}
	return errors.New("the server did not trim its history")
}

// backupGets returns how many times the server has read from its store.
func (t *trial) backupGets() (gets int, err error) {
	requests, err := t.info("backup_requests")
	if err == nil {
		_, err = fmt.Sscanf(requests, "put=%d,get=%d", new(int), &gets)
	}
	return gets, err
}
