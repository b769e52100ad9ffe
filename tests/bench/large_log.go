package main

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// These cases put one large key through the log: its growth, a rename, a copy, a restart after
// kill -9, and the catch-up of a replica.

// A largeKey is a type, and the command that adds an element to the key "{k}aside".
type largeKey struct {
	name string
	add  func(n int) []string
}

var largeKeys = []largeKey{
	{"list", func(n int) []string { return []string{"RPUSH", "{k}aside", key(n)} }},
	{"hash", func(n int) []string { return []string{"HSET", "{k}aside", key(n), strconv.Itoa(n)} }},
	{"set", func(n int) []string { return []string{"SADD", "{k}aside", key(n)} }},
	{"zset", func(n int) []string { return []string{"ZADD", "{k}aside", strconv.Itoa(n), key(n)} }},
	{"stream", func(n int) []string { return []string{"XADD", "{k}aside", "*", "field", key(n)} }},
	{"string", func(n int) []string { return []string{"APPEND", "{k}aside", value(n)} }},
}

var largeLogBenchmarks = largeLogCases()

func largeLogCases() (cases []benchmark) {
	for _, k := range largeKeys {
		of := " a " + k.name + " of 3 million elements"
		cases = append(cases, benchmark{name: "log-" + k.name, measure: k.throughTheLog, rows: []row{
			{label: "Longest wait for 32 writes that build" + of + ", ms", metric: "build", against: redisEverysec},
			{label: "RENAME of" + of + ", ms", metric: "rename", against: redisEverysec},
			{label: "RssAnon that the RENAME adds, MB", metric: "rename memory", target: atMost(1)},
			{label: "Peak RSS of a restart from the log with" + of + " and a copy, MB", metric: "peak", against: redisEverysec},
			{label: "That peak over 1.5 times the memory at rest plus 64 MB", metric: "share", target: atMost(1)},
		}}, benchmark{name: "catch-up-" + k.name, node: true, measure: k.toAReplica, rows: []row{
			{label: "Peak RSS of a replica that catches up on" + of + " and a copy, MB", metric: "peak", against: redisReplicated},
			{label: "That peak over 1.5 times the memory at rest plus 64 MB", metric: "share", target: atMost(1)},
		}})
	}
	return cases
}

func (k largeKey) throughTheLog(t *trial) (measurements, error) {
	var seen trips
	if err := seen.take(t, t.scaled(savedElements)/pipelineSize, pipelineSize, k.add); err != nil {
		return nil, err
	}
	before, err := t.memoryAtRest()
	if err != nil {
		return nil, err
	}
	began := time.Now()
	_, err = successful(t.conn.Do("RENAME", "{k}aside", "{k}live"))
	f := measurements{"build": slices.Max(seen), "rename": time.Since(began).Seconds() * 1000}
	after, memoryErr := t.memory()
	f["rename memory"] = max(after-before, 0) / 1e6
	_, copyErr := successful(t.conn.Do("COPY", "{k}live", "{k}copy"))
	if err := errors.Join(err, memoryErr, copyErr); err != nil {
		return nil, err
	}
	t.server.Kill()
	if err := t.start(); err != nil {
		return nil, err
	}
	return f, f.addPeak(t.server)
}

// toAReplica stops a follower, or for Redis a replica, while the key is built, renamed and copied.
func (k largeKey) toAReplica(t *trial) (measurements, error) {
	replica, err := t.oneOfTwoReplicas()
	if err != nil {
		return nil, err
	}
	if err := t.signal(replica, "STOP"); err != nil {
		return nil, err
	}
	err = t.load(0, t.scaled(savedElements), k.add)
	for _, command := range [][]string{{"RENAME", "{k}aside", "{k}live"}, {"COPY", "{k}live", "{k}copy"}} {
		if err == nil {
			_, err = successful(t.conn.Do(command...))
		}
	}
	if err := errors.Join(err, t.signal(replica, "CONT")); err != nil {
		return nil, err
	}
	f := measurements{}
	return f, f.addPeak(replica)
}

// signal goes through kill, because Go has no name for these signals on Windows.
func (t *trial) signal(s *rig.Server, name string) error {
	return exec.CommandContext(t.ctx, "sh", "-c", fmt.Sprintf("kill -%s %d", name, s.Pid())).Run()
}

func (t *trial) oneOfTwoReplicas() (*rig.Server, error) {
	if t.yore {
		followers, err := t.shard()
		if err != nil {
			return nil, err
		}
		return followers[0], nil
	}
	nodes, err := t.trio("--replicaof", "127.0.0.1", t.server.Port)
	if err != nil {
		return nil, err
	}
	return nodes[1], t.awaitReplicas()
}

// addPeak waits until a server has both keys and has been idle for a while, and then records the
// most memory that it has had, by itself and as a share of what it may have. Garbage is not part of
// the memory at rest.
func (f measurements) addPeak(s *rig.Server) error {
	conn, err := s.Dial()
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	for deadline := time.Now().Add(5 * rig.Patience); ; time.Sleep(100 * time.Millisecond) {
		info, err := conn.Do("INFO", "keyspace")
		if strings.Contains(info.Text, "keys=2,") {
			break
		}
		if err != nil || time.Now().After(deadline) {
			return errors.Join(err, errors.New("the server did not get both keys"))
		}
	}
	time.Sleep(3 * time.Second)
	if _, err := successful(conn.Do("MEMORY", "PURGE")); err != nil {
		return err
	}
	resting, err := memoryOf(s)
	peak, peakErr := peakResident(fmt.Sprintf("/proc/%d/", s.Pid()))
	f["resting"], f["peak"], f["share"] = resting/1e6, peak/1e6, peak/(1.5*resting+peakSlack)
	return errors.Join(err, peakErr)
}
