package main

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// These cases time the round trips of one client while the server has other work. A client
// that waits sends nothing, so a single long stall shows only in the longest trip.

const (
	minTrips     = 20_000
	pipelineSize = 32
	lookEvery    = 500 // trips between looks at whether the work is over
)

var latencyBenchmarks = []benchmark{
	latency("snapshot", "SET during a snapshot", duringSnapshot),
	latency("growth", "32 SETs while the index grows", duringGrowth),
	latency("trimming", "32 SETs while history is trimmed, or Redis rewrites its log", duringTrimming),
	latency("expiry", "GET while a million keys expire", duringExpiry),
}

func latency(name, label string, run func(*trial, *trips) error) benchmark {
	measure := func(t *trial) (measurements, error) {
		var seen trips
		if err := run(t, &seen); err != nil {
			return nil, err
		}
		slices.Sort(seen)
		return measurements{"p99.9": seen[len(seen)*999/1000], "longest": seen[len(seen)-1]}, nil
	}
	return benchmark{name: name, measure: measure, rows: []row{
		{label: label + ", p99.9, ms", metric: "p99.9", against: redisEverysec, target: atMost(2)},
		{label: label + ", longest, ms", metric: "longest", against: redisEverysec},
	}}
}

// trips are in milliseconds.
type trips []float64

// take times some trips, each with size commands.
func (seen *trips) take(t *trial, count, size int, command func(n int) []string) error {
	for range count {
		first := len(*seen) * size
		batch := encode(nil, first, first+size, command)
		began := time.Now()
		if err := errors.Join(t.conn.SendRaw(string(batch)), t.receive(size)); err != nil {
			return err
		}
		*seen = append(*seen, time.Since(began).Seconds()*1000)
	}
	return nil
}

func (t *trial) info(field string) (string, error) {
	info, err := successful(t.conn.Do("INFO"))
	return rig.InfoField(info.Text, field), err
}

func duringSnapshot(t *trial, seen *trips) error {
	if err := errors.Join(t.fill(), t.awaitBackgroundWork()); err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(1, 1))
	overwrite := func(n int) []string { return []string{"SET", key(random.IntN(t.scaled(keyCount))), value(n)} }
	for len(*seen) < t.scaled(minTrips) {
		_, err := successful(t.conn.Do("BGSAVE"))
		for saving := "1"; saving == "1" && err == nil; {
			if err = seen.take(t, lookEvery, 1, overwrite); err == nil {
				saving, err = t.info("rdb_bgsave_in_progress")
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func duringGrowth(t *trial, seen *trips) error {
	return seen.take(t, t.scaled(keyCount)/pipelineSize, pipelineSize, stringKey)
}

func duringTrimming(t *trial, seen *trips) error {
	proof := "aof_rewrites"
	if t.yore {
		proof = "history_horizon"
		if _, err := successful(t.conn.Do("CONFIG", "SET", "history-max-bytes", strconv.Itoa(t.scaled(32<<20)))); err != nil {
			return err
		}
	} else if _, err := successful(t.conn.Do("CONFIG", "SET", "auto-aof-rewrite-min-size", strconv.Itoa(t.scaled(32<<20)))); err != nil {
		return err
	}
	before, err := t.info(proof)
	if err != nil {
		return err
	}
	overwrite := func(n int) []string { return []string{"SET", key(n % t.scaled(keyCount/10)), value(n)} }
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); {
		if err := seen.take(t, t.scaled(keyCount)/pipelineSize, pipelineSize, overwrite); err != nil {
			return err
		}
		if after, err := t.info(proof); after != before || err != nil {
			return err
		}
	}
	return errors.New(proof + " never changed")
}

func duringExpiry(t *trial, seen *trips) error {
	due := time.Now().Add(time.Second + time.Duration(t.scaled(int(9*time.Second))))
	deadline := strconv.FormatInt(due.UnixMilli(), 10)
	if err := t.load(0, t.scaled(keyCount), func(n int) []string { return append(stringKey(n), "PXAT", deadline) }); err != nil {
		return err
	}
	if time.Until(due) < 0 {
		return errors.New("the keys expired before all were set")
	}
	time.Sleep(time.Until(due))
	for {
		if err := seen.take(t, lookEvery, 1, func(int) []string { return []string{"GET", "absent"} }); err != nil {
			return err
		}
		if left, err := successful(t.conn.Do("DBSIZE")); left.Int == 0 || err != nil {
			return err
		}
	}
}
