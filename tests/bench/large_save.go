package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
)

// These cases save and restart a server that holds one large key, while a client keeps
// writing to that key. Redis's peak leaves out the child process that writes its snapshot.

const (
	savedElements = 3_000_000
	// peakSlack is what a peak may have beyond its multiple of the resting memory.
	peakSlack = 64 << 20
)

// A savedKey says how to build a large key, and how to change one of its elements.
type savedKey struct {
	kind   string
	add    func(n int) []string
	then   func(elements int) [][]string // may be nil
	change func(element, n int) []string
	length []string // a command
}

var savedKeys = []savedKey{
	{
		kind: "list", add: listItem, length: []string{"LLEN", "l"},
		change: func(i, n int) []string { return []string{"LSET", "l", strconv.Itoa(i), value(n)} },
	},
	{
		kind: "hash", add: hashField, length: []string{"HLEN", "h"},
		change: func(i, n int) []string { return []string{"HSET", "h", key(i), value(n)} },
	},
	{
		kind: "set", add: setMember, length: []string{"SCARD", "s"},
		change: func(i, n int) []string { return []string{[]string{"SREM", "SADD"}[n%2], "s", key(i)} },
	},
	{
		kind: "zset", add: zsetMember, length: []string{"ZCARD", "z"},
		change: func(i, n int) []string { return []string{"ZADD", "z", strconv.Itoa(n), key(i)} },
	},
	{
		kind: "stream", add: streamEntry, length: []string{"XLEN", "x"},
		then: func(elements int) [][]string {
			read := []string{"XREADGROUP", "GROUP", "g", "c", "COUNT", "1000", "STREAMS", "x", ">"}
			return append([][]string{{"XGROUP", "CREATE", "x", "g", "0"}}, slices.Repeat([][]string{read}, elements/10_000)...)
		},
		change: func(_, n int) []string {
			return [][]string{streamEntry(n), {"XREADGROUP", "GROUP", "g", "c", "COUNT", "1", "STREAMS", "x", ">"}}[n%2]
		},
	},
	{
		kind: "string", length: []string{"STRLEN", "b"},
		add:    func(n int) []string { return []string{"APPEND", "b", value(n)} },
		change: func(i, n int) []string { return []string{"SETRANGE", "b", strconv.Itoa(i * valueSize), value(n)} },
	},
}

func largeSaveBenchmarks() (all []benchmark) {
	for _, k := range savedKeys {
		label := "One " + k.kind + " of 3 million elements: "
		all = append(all, benchmark{name: "save-" + k.kind, measure: k.measure, rows: []row{
			{label: label + "RssAnon at rest, MB", metric: "rest", against: redisVolatile},
			{label: label + "peak RSS during BGSAVE, MB", metric: "save", against: redisVolatile},
			{label: label + "that peak less 64 MB, as a multiple of RssAnon at rest", metric: "save multiple", target: atMost(1.5)},
			{label: label + "peak RSS during a restart, MB", metric: "restart", against: redisVolatile},
			{label: label + "that peak less 64 MB, as a multiple of RssAnon at rest", metric: "restart multiple", target: atMost(1.5)},
			{label: label + "longest write to it during BGSAVE, ms", metric: "longest", target: atMost(20)},
			{label: label + "longest write to it during BGSAVE, ms", metric: "longest", against: redisVolatile},
		}})
	}
	return all
}

func (k savedKey) measure(t *trial) (measurements, error) {
	elements := t.scaled(savedElements)
	if err := k.build(t, elements); err != nil {
		return nil, err
	}
	if _, err := successful(t.conn.Do("MEMORY", "PURGE")); err != nil { // so that garbage does not count as resting memory
		return nil, err
	}
	rest, err := t.memory()
	if err != nil {
		return nil, err
	}
	longest, err := k.saveWhileWriting(t, elements)
	if err != nil {
		return nil, err
	}
	save, err := peakResident(t.proc())
	if err = errors.Join(err, k.restart(t)); err != nil {
		return nil, err
	}
	restart, err := peakResident(t.proc())
	return measurements{
		"rest": rest / 1e6, "longest": longest,
		"save": save / 1e6, "save multiple": (save - peakSlack) / rest,
		"restart": restart / 1e6, "restart multiple": (restart - peakSlack) / rest,
	}, err
}

func (k savedKey) build(t *trial, elements int) error {
	if err := t.load(0, elements, k.add); err != nil {
		return err
	}
	if k.then != nil {
		for _, command := range k.then(elements) {
			if _, err := successful(t.conn.Do(command...)); err != nil {
				return err
			}
		}
	}
	return t.awaitBackgroundWork()
}

// saveWhileWriting resets the server's peak, and returns the longest trip during one BGSAVE.
func (k savedKey) saveWhileWriting(t *trial, elements int) (longest float64, err error) {
	if err := os.WriteFile(t.proc()+"clear_refs", []byte(resetPeak), 0o600); err != nil {
		return 0, err
	}
	var seen trips
	err = seen.take(t, 1, 1, func(int) []string { return []string{"BGSAVE"} })
	for saving := "1"; saving == "1" && err == nil; {
		if err = seen.take(t, lookEvery, 1, func(n int) []string { return k.change(scattered(n, elements), n) }); err == nil {
			saving, err = t.info("rdb_bgsave_in_progress")
		}
	}
	if err != nil {
		return 0, err
	}
	return slices.Max(seen), nil
}

func (k savedKey) restart(t *trial) error {
	before, err := successful(t.conn.Do(k.length...))
	if err = errors.Join(err, t.save(), t.conn.Send("SHUTDOWN")); err != nil {
		return err
	}
	if status, err := t.server.Wait(); status != 0 || err != nil {
		return errors.Join(err, fmt.Errorf("the server ended with status %d", status))
	}
	if err := t.start(); err != nil {
		return err
	}
	if after, err := successful(t.conn.Do(k.length...)); after.Int != before.Int || after.Int == 0 {
		return errors.Join(err, fmt.Errorf("the %s came back with a length of %d, not %d", k.kind, after.Int, before.Int))
	}
	return nil
}

// proc returns the server's folder in /proc.
func (t *trial) proc() string { return fmt.Sprintf("/proc/%d/", t.server.Pid()) }
