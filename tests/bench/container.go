package main

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

var containerBenchmarks = []benchmark{
	{
		name: "page-cache", measure: pageCacheAfterWrites,
		rows: []row{{label: "Page cache after 1 GB of writes to 10,000 keys, MB", metric: "cached", against: redisEverysec, target: atMost(1)}},
	},
	{
		name: "stop-loading", measure: stopWhileLoading,
		rows: []row{{label: "From SIGTERM to exit, halfway through loading 3 million keys, ms", metric: "stop", against: redisVolatile}},
	},
}

func pageCacheAfterWrites(t *trial) (measurements, error) {
	padding := strings.Repeat("x", 1000-valueSize)
	write := func(n int) []string { return []string{"SET", key(n % 10_000), value(n) + padding} }
	if err := t.load(0, t.scaled(1_000_000), write); err != nil {
		return nil, err
	}
	time.Sleep(2 * time.Second) // for the last sync
	cached, err := rig.CachedBytes(t.dir)
	return measurements{"cached": float64(cached) / 1e6}, err
}

// stopWhileLoading times one whole start, and interrupts the next after half as long.
func stopWhileLoading(t *trial) (measurements, error) {
	if err := errors.Join(t.load(0, t.scaled(3_000_000), stringKey), t.conn.Send("SHUTDOWN", "SAVE")); err != nil {
		return nil, err
	}
	if _, err := t.server.Wait(); err != nil {
		return nil, err
	}
	began := time.Now()
	if err := t.start(); err != nil {
		return nil, err
	}
	whole := time.Since(began)
	t.server.Kill()

	p, err := t.server.StartAgain()
	if err != nil {
		return nil, err
	}
	defer p.Kill()
	time.Sleep(whole / 2)
	began = time.Now()
	if err := p.Signal(syscall.SIGTERM); err != nil {
		return nil, err
	}
	if status, err := p.Wait(); status != 0 || err != nil {
		return nil, errors.Join(err, fmt.Errorf("the server ended with status %d", status))
	}
	return measurements{"stop": time.Since(began).Seconds() * 1000}, nil
}
