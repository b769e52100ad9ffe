package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// In these cases the measured server is the replica. Its primary is a Redis on the clients' core.
var replicaBenchmarks = []benchmark{
	{
		name:    "replica-lag",
		measure: replicaLag,
		rows: []row{
			{label: "Replica's longest lag under pipelined SET, ms", metric: "lag", against: redisVolatile, noRatio: true, target: atMost(1000)},
			{label: "Pipelined SET on its primary meanwhile, thousands/s", metric: "rate", against: redisVolatile},
		},
	},
	{
		name:    "replica-apply",
		measure: replicaApplyRate,
		rows:    []row{{label: "SETs that a replica applies when it is behind, thousands/s", metric: "rate", against: redisVolatile}},
	},
	{
		name:    "replica-copy",
		measure: replicaCopies,
		rows: []row{
			{label: "Replica's first full copy, ms", metric: "first", against: redisVolatile, target: atMost(1.5)},
			{label: "Second full copy, in which half of the values differ, ms", metric: "second", against: redisVolatile},
			{label: "Peak RssAnon during it, over RssAnon before", metric: "growth", against: redisVolatile, noRatio: true, target: atMost(1.5)},
			{label: "Peak RssAnon during it, MB", metric: "peak", against: redisVolatile},
		},
	},
}

// startPrimary returns an empty Redis, as a trial of its own. The caller must call stop.
func (t *trial) startPrimary() (primary *trial, stop func(), err error) {
	dir, err := os.MkdirTemp(t.dir, "primary-")
	if err != nil {
		return nil, nil, err
	}
	server, err := rig.Serve(rig.Command{Dir: dir, Args: rig.Redis(
		"--repl-diskless-sync-delay", "0", "--repl-backlog-size", "1gb", "--client-output-buffer-limit", "replica 0 0 0")})
	if err != nil {
		return nil, nil, err
	}
	conn, err := server.Dial()
	if err != nil {
		server.Kill()
		return nil, nil, err
	}
	return &trial{ctx: t.ctx, server: server, conn: conn, scaled: t.scaled}, func() { _ = conn.Close(); server.Kill() }, nil
}

// follow makes the server a replica, and returns the time until it has all that primary has.
// It calls sample, if that is not nil, every few milliseconds meanwhile.
func (t *trial) follow(primary *trial, sample func() error) (time.Duration, error) {
	info, err := successful(primary.conn.Do("INFO", "replication"))
	if err != nil {
		return 0, err
	}
	goal := infoOffset(info, "master_repl_offset")
	start := time.Now()
	if _, err := successful(t.conn.Do("REPLICAOF", "127.0.0.1", primary.server.Port)); err != nil {
		return 0, err
	}
	for time.Since(start) < rig.Patience {
		if sample != nil {
			if err := sample(); err != nil {
				return 0, err
			}
		}
		info, err := successful(t.conn.Do("INFO", "replication"))
		if err != nil {
			return 0, err
		}
		if rig.InfoField(info.Text, "master_link_status") == "up" && infoOffset(info, "slave_repl_offset") >= goal {
			return time.Since(start), t.sameSizeAs(primary)
		}
		time.Sleep(2 * time.Millisecond)
	}
	return 0, errors.New("the replica did not catch up")
}

func infoOffset(info wiretest.Reply, field string) int64 {
	offset, _ := strconv.ParseInt(rig.InfoField(info.Text, field), 10, 64) // 0 if there is none yet
	return offset
}

func (t *trial) sameSizeAs(primary *trial) error {
	want, err := primary.conn.Do("DBSIZE")
	if err != nil {
		return err
	}
	got, err := t.conn.Do("DBSIZE")
	if err == nil && got.Int != want.Int {
		err = fmt.Errorf("the replica has %v keys, and its primary %v", got, want)
	}
	return err
}

// replicaLag measures the longest "lag" while the primary takes SETs at its full "rate".
func replicaLag(t *trial) (measurements, error) {
	primary, stop, err := t.startPrimary()
	if err != nil {
		return nil, err
	}
	defer stop()
	if _, err := t.follow(primary, nil); err != nil {
		return nil, err
	}
	watcher, err := primary.server.Dial()
	if err != nil {
		return nil, err
	}
	defer func() { _ = watcher.Close() }()

	// The load lasts long enough for a slow replica to fall behind, and to take a snapshot.
	requests := strconv.Itoa(5 * t.scaled(requestCount))
	var result measurements
	var loadErr error
	loaded := make(chan struct{})
	go func() {
		defer close(loaded)
		result, loadErr = throughput(nil, "-P", "32", "-t", "set", "-n", requests)(primary)
	}()
	lag, err := longestLag(watcher, t.conn, loaded)
	<-loaded
	if err := errors.Join(err, loadErr); err != nil {
		return nil, err
	}
	result["lag"] = lag.Seconds() * 1000
	return result, t.sameSizeAs(primary)
}

// longestLag samples the primary's offset until loaded is closed, and returns the longest time that
// the replica took to reach one.
func longestLag(primary, replica *wiretest.Conn, loaded <-chan struct{}) (longest time.Duration, err error) {
	type sample struct {
		offset int64
		at     time.Time
	}
	var pending []sample
	for loading := true; loading || len(pending) > 0; time.Sleep(10 * time.Millisecond) {
		if loading {
			select {
			case <-loaded:
				loading = false
			default:
			}
			info, err := successful(primary.Do("INFO", "replication"))
			if err != nil {
				return 0, err
			}
			pending = append(pending, sample{infoOffset(info, "master_repl_offset"), time.Now()})
		}
		info, err := successful(replica.Do("INFO", "replication"))
		if err != nil {
			return 0, err
		}
		if longest = max(longest, time.Since(pending[0].at)); longest > rig.Patience {
			return 0, errors.New("the replica did not catch up")
		}
		reached := infoOffset(info, "slave_repl_offset")
		pending = slices.DeleteFunc(pending, func(s sample) bool { return s.offset <= reached })
	}
	return longest, nil
}

// replicaApplyRate measures the "rate" at which a replica applies the primary's backlog. That is
// the fastest primary that it can keep up with, which one that shares a core cannot show.
func replicaApplyRate(t *trial) (measurements, error) {
	primary, stop, err := t.startPrimary()
	if err != nil {
		return nil, err
	}
	defer stop()
	if _, err := t.follow(primary, nil); err != nil {
		return nil, err
	}
	// The replica keeps its position while it follows a server that refuses it.
	closed, stopClosed, err := t.startPrimary()
	if err != nil {
		return nil, err
	}
	defer stopClosed()
	if _, err := successful(closed.conn.Do("ACL", "SETUSER", "default", "-psync", "-sync")); err != nil {
		return nil, err
	}
	if _, err := successful(t.conn.Do("REPLICAOF", "127.0.0.1", closed.server.Port)); err != nil {
		return nil, err
	}
	if _, err := throughput(nil, "-P", "32", "-t", "set")(primary); err != nil {
		return nil, err
	}
	took, err := t.follow(primary, nil)
	if err != nil {
		return nil, err
	}
	info, err := successful(primary.conn.Do("INFO", "stats"))
	if err == nil && rig.InfoField(info.Text, "sync_full") != "1" {
		err = errors.New("the replica took a full copy rather than the backlog")
	}
	return measurements{"rate": float64(t.scaled(requestCount)) / took.Seconds() / 1000}, err
}

// replicaCopies times a "first" full copy, and a "second" from another primary. It samples the
// "peak" of memory during the second, whose "growth" is over the memory at rest between the two.
func replicaCopies(t *trial) (measurements, error) {
	keys := t.scaled(keyCount)
	copyOf := func(command func(int) []string, sample func() error) (time.Duration, error) {
		primary, stop, err := t.startPrimary()
		if err != nil {
			return 0, err
		}
		defer stop()
		if err := primary.load(0, keys, command); err != nil {
			return 0, err
		}
		took, err := t.follow(primary, sample)
		if err == nil {
			_, err = successful(t.conn.Do("REPLICAOF", "NO", "ONE")) // since the primary is about to end
		}
		return took, err
	}
	first, err := copyOf(stringKey, nil)
	if err != nil {
		return nil, err
	}
	if err := t.awaitBackgroundWork(); err != nil {
		return nil, err
	}
	time.Sleep(2 * time.Second)
	before, err := t.memory()
	if err != nil {
		return nil, err
	}
	peak := before
	halfChanged := func(n int) []string { return []string{"SET", key(n), value(n + n%2*keys)} }
	second, err := copyOf(halfChanged, func() error {
		now, err := t.memory()
		peak = max(peak, now)
		return err
	})
	return measurements{"first": first.Seconds() * 1000, "second": second.Seconds() * 1000, "peak": peak / 1e6, "growth": peak / before}, err
}
