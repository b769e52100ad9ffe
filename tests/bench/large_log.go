package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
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
			{label: "The same for a replica that never stopped", metric: "following share", target: atMost(1)},
			{label: "The same for a replica that then needs a full copy", metric: "copying share", target: atMost(1)},
		}})
	}
	return cases
}

func (k largeKey) throughTheLog(t *trial) (measurements, error) {
	var seen trips
	if err := seen.take(t, t.scaled(savedElements)/pipelineSize, pipelineSize, k.add); err != nil {
		return nil, err
	}
	if err := t.awaitBackgroundWork(); err != nil {
		return nil, err
	}
	before, err := memoryWithoutGarbage(t.server)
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
	return f, f.addPeak("", t.server)
}

// toAReplica stops a follower, or for Redis a replica, while the key is built, renamed and copied.
func (k largeKey) toAReplica(t *trial) (measurements, error) {
	replicas, err := t.twoReplicas()
	if err != nil {
		return nil, err
	}
	replica := replicas[0]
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
	if err := f.addPeak("", replica); err != nil || !t.yore {
		return f, err
	}
	if err := errors.Join(f.addPeak("following ", replicas[1]), t.forceFullCopy(replica)); err != nil {
		return nil, err
	}
	return f, f.addPeak("copying ", replica)
}

// forceFullCopy has a follower miss a FORGET, and waits until it has begun to copy the leader's files.
func (t *trial) forceFullCopy(follower *rig.Server) error {
	if err := errors.Join(os.WriteFile(procOf(follower)+"clear_refs", []byte(resetPeak), 0), t.signal(follower, "STOP")); err != nil {
		return err
	}
	// The follower's socket takes the first entries, so the FORGET must come well after them.
	var err error
	for range 40 {
		_, setErr := successful(t.conn.Do("SET", "{k}gone", strings.Repeat("v", 2<<20)))
		err = cmp.Or(err, setErr)
	}
	_, forgetErr := successful(t.conn.Do("FORGET", "{k}gone"))
	time.Sleep(3 * time.Second)
	_, markErr := successful(t.conn.Do("PEXPIRE", "{k}copy", "1000000000"))
	if err := errors.Join(err, forgetErr, markErr, t.signal(follower, "CONT"), awaitKeyspace(follower, "keys=2,expires=1,")); err != nil {
		return err
	}
	if !strings.Contains(follower.Output(), "copying the shard's data") {
		return errors.New("the follower caught up without a full copy")
	}
	return nil
}

func procOf(s *rig.Server) string { return fmt.Sprintf("/proc/%d/", s.Pid()) }

// signal goes through kill, because Go has no name for these signals on Windows.
func (t *trial) signal(s *rig.Server, name string) error {
	return exec.CommandContext(t.ctx, "sh", "-c", fmt.Sprintf("kill -%s %d", name, s.Pid())).Run()
}

func (t *trial) twoReplicas() ([]*rig.Server, error) {
	if t.yore {
		return t.shard()
	}
	nodes, err := t.trio("--replicaof", "127.0.0.1", t.server.Port)
	if err != nil {
		return nil, err
	}
	return nodes[1:], t.awaitReplicas()
}

// addPeak waits until a server has both keys and has been idle for a while, and then records the
// most memory that it has had, by itself and as a share of what it may have.
func (f measurements) addPeak(prefix string, s *rig.Server) error {
	if err := awaitKeyspace(s, "keys=2,"); err != nil {
		return err
	}
	time.Sleep(3 * time.Second)
	resting, err := memoryWithoutGarbage(s)
	peak, peakErr := peakResident(procOf(s))
	f[prefix+"resting"], f[prefix+"peak"], f[prefix+"share"] = resting/1e6, peak/1e6, peak/(1.5*resting+peakSlack)
	return errors.Join(err, peakErr)
}

// awaitKeyspace waits until a server's INFO keyspace has some text.
func awaitKeyspace(s *rig.Server, text string) error {
	for deadline := time.Now().Add(5 * rig.Patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if info, err := ask(s, "INFO", "keyspace"); err == nil && strings.Contains(info, text) {
			return nil
		}
	}
	return fmt.Errorf("the server did not come to have %q", text)
}

func memoryWithoutGarbage(s *rig.Server) (float64, error) {
	if _, err := ask(s, "MEMORY", "PURGE"); err != nil {
		return 0, err
	}
	return memoryOf(s)
}

// ask runs a command on a connection of its own.
func ask(s *rig.Server, command ...string) (string, error) {
	conn, err := s.Dial()
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close() }()
	reply, err := successful(conn.Do(command...))
	return reply.Text, err
}
