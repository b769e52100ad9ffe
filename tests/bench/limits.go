package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

const (
	manyKeys        = 10_000_000
	memoryLimit     = 1 << 30
	idleConnections = 10_000
	idleTime        = 10 * time.Second
	largeValue      = 256 << 10
)

var limitBenchmarks = []benchmark{
	{
		name: "restart", measure: manyKeysRestarted,
		rows: []row{
			{label: "RssAnon per key at 10 million keys, bytes", metric: "total", against: redisVolatile, target: atMost(0.75)},
			{label: "Restart with 10 million keys, s", metric: "restart", against: redisVolatile, target: atMost(1.5)},
		},
	},
	{
		name: "maxmemory", flags: []string{"--maxmemory-policy", "allkeys-lru"}, measure: underShiftingSizes,
		rows: []row{{label: "Peak RssAnon as a multiple of a 1 GB `maxmemory`, while 10 GB of values of changing sizes are written", metric: "peak", target: atMost(1.25)}},
	},
	{
		name: "idle", flags: []string{"--maxclients", strconv.Itoa(idleConnections + 10)}, measure: idleMemory,
		rows: []row{
			{label: "RssAnon with 10,000 connections, idle for 10 s, MB", metric: "idle", target: atMost(200)},
			{label: "RssAnon with 10,000 connections that have each sent 256 KB and then idled for 10 s, MB", metric: "used", target: atMost(200)},
			{label: "RssAnon just after 10,000 connections have each sent 256 KB, MB", metric: "used, at once"},
		},
	},
}

// manyKeysRestarted has each server stop in good order, and times its start on the files
// that it wrote: for Redis an RDB, which is the quickest that it has.
func manyKeysRestarted(t *trial) (measurements, error) {
	keys := t.scaled(manyKeys)
	if err := errors.Join(t.load(0, keys, stringKey), t.awaitBackgroundWork()); err != nil {
		return nil, err
	}
	time.Sleep(2 * time.Second)
	total, err := t.memory()
	if err != nil {
		return nil, err
	}
	if err := t.shutDown(); err != nil {
		return nil, err
	}
	began := time.Now()
	if err := t.start(); err != nil {
		return nil, err
	}
	took := time.Since(began)
	if size, err := successful(t.conn.Do("DBSIZE")); size.Int != int64(keys) {
		return nil, errors.Join(err, fmt.Errorf("%d keys came back of %d", size.Int, keys))
	}
	return measurements{"total": total / float64(keys), "restart": took.Seconds()}, nil
}

// shutDown has the server save and end.
func (t *trial) shutDown() error {
	if err := t.conn.Send("SHUTDOWN", "SAVE"); err != nil {
		return err
	}
	if status, err := t.server.Wait(); status != 0 || err != nil {
		return errors.Join(err, fmt.Errorf("the server ended with status %d", status))
	}
	return nil
}

// underShiftingSizes writes the limit's worth of values of about each size in turn.
func underShiftingSizes(t *trial) (measurements, error) {
	limit := t.scaled(memoryLimit)
	if _, err := successful(t.conn.Do("CONFIG", "SET", "maxmemory", strconv.Itoa(limit))); err != nil {
		return nil, err
	}
	filler, written, peak := strings.Repeat("x", 1<<20), 0, 0.0
	for _, size := range []int{4000, 500, 64_000, 1500, 16_000, 300_000, 2500, 32_000, 1000, 8000} {
		write := func(n int) []string { return []string{"SET", key(n), filler[:size*3/4+scattered(n, size/2)]} }
		step := min(batchSize, 1+(2<<20)/size)
		for end := written + limit/size; written < end; written += step {
			if err := t.load(written, written+step, write); err != nil {
				return nil, err
			}
			now, err := t.memory()
			if peak = max(peak, now); err != nil {
				return nil, err
			}
		}
	}
	return measurements{"peak": peak / float64(limit)}, nil
}

func idleMemory(t *trial) (f measurements, err error) {
	var conns []*wiretest.Conn
	defer func() {
		for _, c := range conns {
			err = errors.Join(err, c.Close())
		}
	}()
	for range t.scaled(idleConnections) {
		c, err := t.server.Dial()
		if err != nil {
			return nil, err
		}
		conns = append(conns, c)
	}
	f = measurements{}
	for _, stage := range []struct{ metric, value string }{{"idle", "small"}, {"used", strings.Repeat("x", largeValue)}} {
		for _, c := range conns {
			if _, err := successful(c.Do("SET", "k", stage.value)); err != nil {
				return nil, err
			}
		}
		atOnce, err := t.memory()
		if f[stage.metric+", at once"] = atOnce / 1e6; err != nil {
			return nil, err
		}
		time.Sleep(time.Duration(t.scaled(int(idleTime))))
		bytes, err := t.memoryAtRest()
		if f[stage.metric] = bytes / 1e6; err != nil {
			return nil, err
		}
	}
	return f, nil
}
