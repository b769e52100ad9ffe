//go:build unix

package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/yoredb/yore/tests/internal/rig"
)

// An audit adds a backup, compressed history and UNDO to a test that has many rounds of faults.
// Without -long it is nil, and its methods do nothing.
type audit struct {
	*cluster
	backup string // the folder
	bucket bucket
	trims  bool // the nodes keep only seconds of history on their disks

	mistakes []mistake
	undone   int
	past     []pastState
}

// A mistake is a bad write to a hash. A twin in the same slot gets only the good writes.
type mistake struct {
	key, twin string
	from, to  int64
}

// audit must be called before the first node is spawned.
func (c *cluster) audit(trims bool) *audit {
	if !*long {
		return nil
	}
	a := &audit{cluster: c, backup: c.t.TempDir(), trims: trims}
	a.bucket = bucket{url: "file://" + a.backup}
	if c.flags = a.bucket.flags(); trims {
		c.flags = append(c.flags, "--history-retention", "8s")
	}
	return a
}

// sell changes both hashes in one commit, so it may be repeated.
func (a *audit) sell(m mistake) {
	a.do("EVAL", `for _, key in ipairs(KEYS) do redis.call('HINCRBY', key, 'stock', -1) redis.call('HSETNX', key, 'price', 20) end`, "2", m.key, m.twin)
}

// beginRound makes mistakes all over the slots, for the round's faults to come between them and their undo.
func (a *audit) beginRound() {
	if a == nil {
		return
	}
	for _, tag := range spread(fmt.Sprintf("product%d:", workloads.Add(1)), 4) {
		m := mistake{key: "{" + tag + "}damaged", twin: "{" + tag + "}spared"}
		a.sell(m)
		m.from = a.lastWrite(m.key)
		a.do("HINCRBY", m.key, "stock", "-30")
		a.do("HSET", m.key, "price", "0")
		m.to = a.lastWrite(m.key)
		a.sell(m)
		a.mistakes = append(a.mistakes, m)
	}
}

// undo takes a mistake back. It may be sent again, which must change nothing more.
func (a *audit) undo(m mistake) {
	a.t.Helper()
	a.sell(m)
	replicas := a.replicas(a.newestMap(), m.key)
	eventually(a.t, func() error {
		reply, err := a.leaderAmong(replicas).do("UNDO", fmt.Sprint(m.from), fmt.Sprint(m.to), "MATCH", m.key)
		if err == nil && reply.Field("conflicts").Int != 0 {
			a.t.Fatalf("the undo of %s gave %v", m.key, reply)
		}
		return err
	})
	a.expect(a.do("HMGET", m.twin, "stock", "price").String(), "HMGET", m.key, "stock", "price")
	a.agree(replicas, "HMGET", m.key, "stock", "price")
	a.undone++
}

// endRound is called when the workload has ended. It remembers the present, and asks again about a past.
func (a *audit) endRound(w *workload) {
	if a == nil {
		return
	}
	a.t.Helper()
	for _, m := range a.mistakes {
		a.undo(m)
	}
	a.mistakes = nil
	a.awaitAllShipped("audit")
	a.past = append(a.past, a.stateAt(a.lastWrite("audit"), w.keys))
	a.askAgain(a.past[len(a.past)/2])
	for _, shard := range a.newestMap().Shards {
		replicas := a.nodesOf(a.newestMap(), shard.ID)
		eventually(a.t, func() error { // the log before a snapshot is compressed
			_, err := a.leaderAmong(replicas).do("SAVE")
			return err
		})
	}
	if len(a.past) == 1 {
		eventually(a.t, a.findCompressedLog)
	}
}

func (c *cluster) findCompressedLog() error {
	for _, n := range c.nodes {
		if files, err := filepath.Glob(filepath.Join(n.dir, "log-*.zst")); len(files) > 0 || err != nil {
			return err
		}
	}
	return errors.New("no node has compressed any log")
}

// askAgain checks that every replica answers about a time as the leaders did then.
func (c *cluster) askAgain(s pastState) {
	c.t.Helper()
	m, time := c.newestMap(), fmt.Sprint(s.time)
	for key, value := range s.values {
		c.expect(value, "GETAT", key, time)
		c.agree(c.replicas(m, key), "GETAT", key, time)
		c.expect(s.histories[key], "HISTORY", key, "TO", time, "COUNT", "5000")
	}
}

// finish destroys the cluster. Its backup must be sound, and must restore the end and some earlier times.
func (a *audit) finish() {
	if a == nil {
		return
	}
	a.t.Helper()
	first := a.past[0]
	if a.trims {
		eventually(a.t, func() error {
			if horizon := rig.InfoField(a.do("INFO", "history").Text, "history_local_horizon"); parseTime(a.t, horizon) <= first.time {
				return fmt.Errorf("the disk still has the history from %s", horizon)
			}
			return nil
		})
	}
	a.askAgain(first)
	a.awaitAllShipped("audit")
	keys := a.allKeys()
	answers := make(map[string]string) // with versions, times and values
	for _, key := range keys {
		answers[key] = a.do("HISTORY", key, "COUNT", "3").String()
	}
	a.lose()

	a.command("backup", "verify", a.bucket.url)
	a.checkListed()
	restored := a.bucket.restore(a.t, nil, "--since", "0")
	restored.operate(restored.creation()...)
	restored.awaitKeyCount(len(keys))
	for key, want := range answers {
		restored.expect(want, "HISTORY", key, "COUNT", "3")
	}
	for _, s := range a.past {
		restored.askAgain(s)
	}
	restored.lose()

	middle := a.past[len(a.past)/2]
	earlier := a.bucket.restore(a.t, nil, append(at(middle.time), "--since", "now")...)
	earlier.operate(earlier.creation()...)
	for key, value := range middle.values {
		earlier.expect(value, "GET", key)
	}
	a.t.Logf("%d mistakes were undone; a restore has all %d keys, and agrees on %d past times", a.undone, len(keys), len(a.past))
}

func (c *cluster) allKeys() []string {
	m, keys := c.newestMap(), make(map[string]bool)
	for _, shard := range m.Shards {
		eventually(c.t, func() error {
			reply, err := c.leaderAmong(c.nodesOf(m, shard.ID)).do("KEYS", "*")
			for _, key := range reply.Texts() {
				keys[key] = true
			}
			return err
		})
	}
	return slices.Sorted(maps.Keys(keys))
}

// command returns the output of a yore command, which must succeed.
func (a *audit) command(args ...string) string {
	a.t.Helper()
	p, err := rig.Start(rig.Command{Args: append([]string{*binary}, args...), Dir: a.t.TempDir()})
	must(a.t, err)
	a.succeeds(p)
	return p.Output()
}

// checkListed fails if the manifest lists less than half of the bucket. The rest is the manifest
// itself, and the uploads of leaders that were killed or deposed.
func (a *audit) checkListed() {
	a.t.Helper()
	var status struct{ Bytes int64 }
	must(a.t, json.Unmarshal([]byte(a.command("backup", "status", "--json", a.bucket.url)), &status))
	var total int64
	must(a.t, filepath.WalkDir(a.backup, func(_ string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		info, err := d.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	}))
	if a.t.Logf("the bucket has %d KB, of which the manifest lists %d KB", total>>10, status.Bytes>>10); total > 2*status.Bytes+1<<20 {
		a.t.Error("the bucket holds too much that is not listed")
	}
}
