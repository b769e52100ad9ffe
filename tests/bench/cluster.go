package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/tests/internal/rig"
)

var redisReplicated = &contender{name: "Redis, two replicas, always", flags: []string{"--appendonly", "yes", "--appendfsync", "always"}}

// All of a case's nodes share the server's core, and one disk.
var clusterBenchmarks = []benchmark{
	{
		name: "failover", node: true, measure: failover,
		rows: []row{{label: "Writable again after kill -9 of the leader, ms", metric: "outage", target: atMost(3000)}},
	},
	{
		name: "replicated-set", node: true, measure: throughput((*trial).replicate, "-P", "32", "-t", "set"),
		rows: []row{{label: "Pipelined SET on three nodes, thousands/s", metric: "rate", against: redisReplicated, target: atLeast(0.5)}},
	},
	{
		name: "replicated-get", node: true, measure: throughput((*trial).replicateAndFill, "-P", "32", "-t", "get"),
		rows: []row{{label: "Pipelined GET on the leader of three nodes, thousands/s", metric: "rate", against: redisReplicated}},
	},
	{
		name: "scale", node: true, measure: scaleOut,
		rows: []row{
			{label: "Scale from 1 to 3 shards: keys moved, thousands/s", metric: "rate", target: atLeast(100)},
			{label: "The whole command, with the new shards' elections, s", metric: "command"},
			{label: "Pause of a range at p99, ms", metric: "pause", target: atMost(100)},
			{label: "Requests of go-redis's ClusterClient meanwhile", metric: "requests"},
			{label: "Those that failed", metric: "errors", target: atMost(0)},
			{label: "RssAnon of the source before, MB", metric: "before"},
			{label: "RssAnon of the source at its peak, MB", metric: "source"},
			{label: "RssAnon of a target at its peak, MB", metric: "target"},
		},
	},
	{
		name: "idle-node", node: true, measure: idleNodes,
		rows: []row{
			{label: "CPU of an idle leader, % of a core", metric: "leader cpu"},
			{label: "CPU of an idle follower, % of a core", metric: "follower cpu"},
			{label: "RssAnon of an idle leader, MB", metric: "leader memory"},
			{label: "RssAnon of an idle follower, MB", metric: "follower memory"},
		},
	},
}

// trio returns the trial's server, and two more like it.
func (t *trial) trio(flags ...string) ([]*rig.Server, error) {
	second, err := t.another(flags...)
	if err != nil {
		return nil, err
	}
	third, err := t.another(flags...)
	return []*rig.Server{t.server, second, third}, err
}

// shard makes the trial's server the leader of three, and returns the followers.
func (t *trial) shard() ([]*rig.Server, error) {
	nodes, err := t.trio()
	if err != nil {
		return nil, err
	}
	if err := rig.Form(t.binary, 2, nodes...); err != nil {
		return nil, err
	}
	return nodes[1:], t.awaitReplicas()
}

func (t *trial) awaitReplicas() error {
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		info, err := successful(t.conn.Do("INFO", "replication"))
		if err != nil || strings.Count(info.Text, "state=online") == 2 {
			return err
		}
	}
	return errors.New("the server did not come to lead two replicas")
}

func (t *trial) replicate() (err error) {
	if t.yore {
		_, err = t.shard()
		return err
	}
	if _, err := successful(t.conn.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")); err != nil {
		return err
	}
	if _, err = t.trio("--replicaof", "127.0.0.1", t.server.Port); err != nil {
		return err
	}
	return t.awaitReplicas()
}

func (t *trial) replicateAndFill() error {
	if err := t.replicate(); err != nil {
		return err
	}
	return t.fill()
}

// failover measures the "outage" until either survivor acknowledges a write.
func failover(t *trial) (measurements, error) {
	followers, err := t.shard()
	if err != nil {
		return nil, err
	}
	if err := t.fill(); err != nil {
		return nil, err
	}
	ctx, written := context.WithTimeout(t.ctx, rig.Patience)
	defer written()
	var outage atomic.Int64
	var wg sync.WaitGroup
	killed := time.Now()
	t.server.Kill()
	for _, f := range followers {
		wg.Go(func() {
			c := redis.NewClient(&redis.Options{Addr: f.Addr(), MaxRetries: -1})
			defer func() { _ = c.Close() }()
			for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
				if c.Set(ctx, key(0), value(0), 0).Err() == nil {
					outage.CompareAndSwap(0, int64(time.Since(killed)))
					written()
				}
			}
		})
	}
	if wg.Wait(); outage.Load() == 0 {
		return nil, errors.New("no follower took a write")
	}
	return measurements{"outage": float64(outage.Load()) / 1e6}, nil
}

// scaleOut adds two shards of one node each. Its "rate" is over the time from when they are
// formed until the job is over.
func scaleOut(t *trial) (measurements, error) {
	nodes, err := t.trio()
	if err != nil {
		return nil, err
	}
	if err := rig.Form(t.binary, 0, t.server); err != nil {
		return nil, err
	}
	if err := t.fill(); err != nil {
		return nil, err
	}
	before, err := t.memoryAtRest()
	if err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(t.ctx)
	var wg sync.WaitGroup
	var requests, failures atomic.Int64
	c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{t.server.Addr()}})
	defer func() { _ = c.Close() }()
	for range 8 {
		wg.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
				n := rand.N(t.scaled(keyCount))
				for _, err := range []error{c.Get(t.ctx, key(n)).Err(), c.Set(t.ctx, key(n), value(n), 0).Err()} {
					if requests.Add(1); err != nil && failures.Add(1) == 1 {
						fmt.Fprintln(os.Stderr, "the first failed request:", err)
					}
				}
			}
		})
	}
	var peaks [3]float64
	var unsampled error
	var moving time.Duration
	wg.Go(func() {
		for last := time.Now(); ctx.Err() == nil && unsampled == nil; time.Sleep(20 * time.Millisecond) {
			var busy bool
			if busy, unsampled = t.isMoving(); busy {
				moving += time.Since(last)
			}
			last = time.Now()
			for i, n := range nodes {
				now, err := memoryOf(n)
				peaks[i], unsampled = max(peaks[i], now), errors.Join(unsampled, err)
			}
		}
	})
	began := time.Now()
	err = rig.Operate(t.binary, "scale", t.server.Addr(), "--add", nodes[1].Addr()+","+nodes[2].Addr())
	took := time.Since(began)
	stop()
	if wg.Wait(); err != nil || unsampled != nil {
		return nil, errors.Join(err, unsampled)
	}

	if moving == 0 {
		return nil, errors.New("the moves were too brief to be timed")
	}
	kept, err := successful(t.conn.Do("DBSIZE"))
	if err != nil {
		return nil, err
	}
	if all, err := c.DBSize(t.ctx).Result(); all != int64(t.scaled(keyCount)) {
		return nil, errors.Join(fmt.Errorf("the cluster has %d keys of %d", all, t.scaled(keyCount)), err)
	}
	pause, err := pauseP99(t.server.Output())
	return measurements{
		"rate":    float64(int64(t.scaled(keyCount))-kept.Int) / moving.Seconds() / 1000,
		"command": took.Seconds(), "pause": pause.Seconds() * 1000,
		"requests": float64(requests.Load()), "errors": float64(failures.Load()),
		"before": before / 1e6, "source": peaks[0] / 1e6, "target": max(peaks[1], peaks[2]) / 1e6,
	}, err
}

func (t *trial) isMoving() (bool, error) {
	var report topology.Report
	reply, err := successful(t.conn.Do("CLUSTER", "REPORT"))
	if err == nil {
		err = json.Unmarshal([]byte(reply.Text), &report)
	}
	return err == nil && report.Map.Job != nil && len(report.Map.Job.NewShards) == 0, err
}

var handedOver = regexp.MustCompile(`handed over slots.* slots=(\S+) .*paused=(\S+)`)

// pauseP99 reads a source's log. Each range of a move counts as paused for as long as the move.
func pauseP99(log string) (time.Duration, error) {
	var pauses []time.Duration
	for _, match := range handedOver.FindAllStringSubmatch(log, -1) {
		var ranges slot.Set
		pause, err := time.ParseDuration(match[2])
		if err := errors.Join(err, ranges.UnmarshalText([]byte(match[1]))); err != nil {
			return 0, err
		}
		pauses = append(pauses, slices.Repeat([]time.Duration{pause}, ranges.Len())...)
	}
	if len(pauses) == 0 {
		return 0, errors.New("the log tells of no pause")
	}
	slices.Sort(pauses)
	return pauses[len(pauses)*99/100], nil
}

// idleNodes watches an empty shard of three.
func idleNodes(t *trial) (measurements, error) {
	followers, err := t.shard()
	if err != nil {
		return nil, err
	}
	nodes, f := map[string]*rig.Server{"leader": t.server, "follower": followers[0]}, measurements{}
	spell := max(time.Second, time.Duration(t.scaled(20))*time.Second)
	for _, sign := range []float64{-1, 1} {
		time.Sleep(spell)
		for role, n := range nodes {
			used, err := cpuSeconds(n)
			memory, memoryErr := memoryOf(n)
			if err := errors.Join(err, memoryErr); err != nil {
				return nil, err
			}
			f[role+" cpu"] += sign * 100 * used / spell.Seconds()
			f[role+" memory"] = memory / 1e6
		}
	}
	return f, nil
}

func cpuSeconds(s *rig.Server) (float64, error) {
	conn, err := s.Dial()
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	info, err := successful(conn.Do("INFO", "cpu"))
	user, userErr := strconv.ParseFloat(rig.InfoField(info.Text, "used_cpu_user"), 64)
	system, systemErr := strconv.ParseFloat(rig.InfoField(info.Text, "used_cpu_sys"), 64)
	return user + system, errors.Join(err, userErr, systemErr)
}
