//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A bucket is a URL, and the flags that reach it.
type bucket struct {
	url    string
	access []string
}

func (b bucket) flags() []string {
	return append([]string{"--backup-url", b.url, "--backup-interval", "100ms"}, b.access...)
}

// slotChanges returns the times after which some shard's slots changed, in order.
func slotChanges(t *testing.T, backup string) (times []int64) {
	manifest, err := os.ReadFile(filepath.Join(backup, "manifest"))
	must(t, err)
	for _, match := range regexp.MustCompile(`"after":"([1-9]\d+)"`).FindAllSubmatch(manifest, -1) {
		times = append(times, parseTime(t, string(match[1])))
	}
	slices.Sort(times)
	return slices.Compact(times)
}

func parseTime(t *testing.T, text string) int64 {
	time, err := timespec.Parse([]byte(text), 0)
	must(t, err)
	return time
}

func (c *cluster) now() int64 { return parseTime(c.t, c.do("NOW").Text) }

func (c *cluster) lastWrite(key string) int64 {
	return parseTime(c.t, c.do("HISTORY", key, "COUNT", "1").Elems[0].Field("time").Text)
}

// awaitShipped waits until the backup has everything that has been written. It does not use
// leaderAmong, which makes a commit.
func (c *cluster) awaitShipped() {
	c.t.Helper()
	m := c.newestMap()
	for _, shard := range m.Shards {
		eventually(c.t, func() (errs error) {
			for _, n := range c.nodesOf(m, shard.ID) {
				r, err := n.report()
				if err == nil {
					s := r.States[r.Self.ID]
					if s.Role == topology.Leading && s.Backup.State == "ok" && s.Backup.LagMillis == 0 {
						return nil
					}
					err = fmt.Errorf("%v is a %s whose backup is %+v", n, s.Role, s.Backup)
				}
				errs = errors.Join(errs, err)
			}
			return errs
		})
	}
}

// awaitAllShipped waits until every shard's log reaches the present without being asked to, and is shipped.
func (c *cluster) awaitAllShipped(key string) {
	c.t.Helper()
	c.do("SET", key, "last")
	written := c.lastWrite(key)
	for _, n := range c.nodes {
		eventually(c.t, func() error {
			r, err := n.report()
			if err == nil && r.Shard != 0 && r.States[r.Self.ID].LastCommit < written {
				err = fmt.Errorf("the log of %v ends before another shard's last write", n)
			}
			return err
		})
	}
	c.awaitShipped()
}

// lose kills every node, and deletes its folder.
func (c *cluster) lose() {
	killNodes(c.nodes...)
	for _, n := range c.nodes {
		must(c.t, os.RemoveAll(n.dir))
	}
}

func (b bucket) beginRestore(t *testing.T, dir string, flags ...string) *rig.Process {
	t.Helper()
	p, err := rig.Start(rig.Command{Args: slices.Concat([]string{*binary, "restore", b.url, "--dir", dir}, b.access, flags), Dir: t.TempDir()})
	must(t, err)
	t.Cleanup(p.Kill)
	return p
}

// restore starts a node on each folder that "yore restore" makes. The nodes are in no cluster yet.
func (b bucket) restore(t *testing.T, nodeFlags []string, flags ...string) *cluster {
	t.Helper()
	c, dir := newCluster(t), t.TempDir()
	c.succeeds(b.beginRestore(t, dir, flags...))
	folders, err := filepath.Glob(filepath.Join(dir, "shard-*"))
	must(t, err)
	for _, folder := range folders {
		c.addBehindProxy(newNode(t), nodeFlags...).dir = folder
	}
	c.start(c.nodes...)
	return c
}

func at(time int64) []string { return []string{"--at", fmt.Sprint(time)} }

// A pastState is what a cluster answered about some keys at one time.
type pastState struct {
	time              int64
	values, histories map[string]string // by key
	keys              int               // that had a value
}

func (c *cluster) stateAt(time int64, keys []string) (s pastState) {
	c.t.Helper()
	s.time, s.values, s.histories = time, map[string]string{}, map[string]string{}
	for _, key := range keys {
		value := c.do("GETAT", key, fmt.Sprint(time))
		if value.String() != "(nil)" {
			s.keys++
		}
		history := c.do("HISTORY", key, "TO", fmt.Sprint(time), "COUNT", "5000")
		s.values[key], s.histories[key] = value.String(), history.String()
	}
	return s
}

// holds checks that a cluster has a state's keys and their history, and nothing else.
func (c *cluster) holds(s pastState) {
	c.t.Helper()
	for key, value := range s.values {
		c.expect(value, "GET", key)
		c.expect(s.histories[key], "HISTORY", key, "COUNT", "5000")
	}
	c.awaitKeyCount(s.keys)
}

func TestBackupOfACluster(t *testing.T) {
	t.Parallel()
	backup := t.TempDir()
	b := bucket{url: "file://" + backup}
	old, first := newCluster(t), newNode(t)
	first.serve(t, first.command(old.program, b.flags()...))
	must(t, exchange(first.dial(t), "SET single one", "OK"))
	single, err := first.do("NOW")
	must(t, errors.Join(err, exchange(first.dial(t), "SET single two", "OK")))
	first.stop(t)
	old.start(old.addBehindProxy(first, b.flags()...))
	old.spawn(2, b.flags()...)
	old.create(3, old.nodes...)
	founders := old.nodes

	kept, w := old.sampleKeys(), old.load()
	secret := spread("secret", 2)[1] // in the slots that move
	old.do("SET", secret, "to be forgotten")
	w.awaitWrites()
	deposed := old.leaderAmong(founders)
	deposed.pause(t)
	w.awaitWrites()
	deposed.resume(t)
	times := []int64{old.now()}

	added := old.spawn(2, b.flags()...)
	w.include(added...)
	old.operate("scale", first.addr(), "--add", added[0].addr(), "--replicas", "0")
	old.do("FORGET", secret)
	killed := old.leaderAmong(founders)
	killed.kill()
	w.awaitWrites()
	old.start(killed)
	old.operate("scale", first.addr(), "--add", added[1].addr(), "--replicas", "0")
	w.awaitWrites()
	old.operate("scale", first.addr(), "--remove", added[0].addr())
	w.awaitWrites()
	w.stop()
	old.awaitNoShard(added[0])
	old.discard(added[0])
	old.awaitAllShipped("single")
	old.awaitStatus(first, 0, "Backup: "+b.url, "Backup of shard 1: ok", "Backup of shard 3: ok")
	eventually(t, func() error { return lacks(backup, "to be forgotten") })

	// A move changes the slots three times: the source pauses, the target gains, and the source loses.
	changes := slotChanges(t, backup)
	if len(changes) < 6 {
		t.Fatalf("the manifest has these changes of slots: %v", changes)
	}
	if times = append(times, changes[0]+1, changes[1], changes[1]+1, changes[2]+1); *long {
		for _, change := range changes {
			times = append(times, change, change+1)
		}
	}
	keys := slices.Concat(kept.keys, w.keys, []string{"single", secret})
	var past []pastState
	for _, time := range times {
		past = append(past, old.stateAt(time, keys))
	}
	last := old.stateAt(old.now(), keys)
	version := old.do("VERSION", w.keys[0]).Int
	old.lose()

	for i, state := range past {
		t.Run(fmt.Sprint("past ", i), func(t *testing.T) {
			c := b.restore(t, nil, at(state.time)...)
			c.operate(c.creation()...)
			c.holds(state)
		})
	}

	t.Run("before it was a cluster", func(t *testing.T) {
		c, n := newCluster(t), newNode(t)
		c.succeeds(b.beginRestore(t, n.dir, "--at", single.Text))
		n.serve(t, n.command(c.program))
		must(t, exchange(n.dial(t), "GET single", `"one"`))
	})

	t.Run("the end, a shard at a time", func(t *testing.T) {
		c := newCluster(t)
		fails(t, b.beginRestore(t, t.TempDir(), "--shard", "2"), "shard 2 had no slots")
		for _, shard := range []string{"3", "1"} {
			c.succeeds(b.beginRestore(t, c.addBehindProxy(newNode(t)).dir, "--shard", shard))
		}
		c.succeeds(b.beginRestore(t, c.nodes[0].dir, "--shard", "3")) // as after an interruption
		fails(t, b.beginRestore(t, c.nodes[0].dir, "--shard", "1"), "the folder has data")
		c.start(c.nodes...)
		c.operate(c.creation()...)
		c.holds(last)
		c.writeAbove(w.keys[0], version)
	})

	t.Run("a restored cluster goes on with the backup", func(t *testing.T) {
		c := b.restore(t, b.flags(), append(at(past[0].time), "--since", "now")...)
		restored := c.nodes[0]
		follower := c.spawn(1, b.flags()...)[0]
		c.create(2, restored, follower)
		c.holds(past[0]) // the older history comes from the backup
		c.agree(c.nodes, "HISTORY", "single")
		c.do("SET", "single", "restored")
		c.operate("failover", follower.addr())
		c.awaitAllShipped("single")
		again := c.stateAt(c.now(), keys)

		stranger := newCluster(t)
		stranger.create(1, stranger.spawn(1, b.flags()...)...)
		stranger.awaitStatus(stranger.nodes[0], 0, "Backup of shard 1: refused")
		c.lose()

		for _, state := range []pastState{again, past[2]} {
			c := b.restore(t, nil, at(state.time)...)
			c.operate(c.creation()...)
			c.holds(state)
		}
	})
}

func TestBackupThroughAnOutageAndARecovery(t *testing.T) {
	t.Parallel()
	s3 := s3test.Start(t)
	b := bucket{s3.URL("yore"), []string{"--backup-endpoint", s3.Endpoint}}
	flags := append(b.flags(), "--storage-format", "1")
	old := newCluster(t)
	source := old.spawn(2, flags...)
	old.create(2, source...)
	keys := spread("key", 4)
	write := func(value string) {
		for _, key := range keys {
			old.do("APPEND", key, value)
		}
	}
	write("shipped")
	old.awaitAllShipped(keys[0])
	shipped := old.stateAt(old.lastWrite(keys[0]), keys)

	s3.SetFaults(s3test.Every(s3test.Denied))
	eventually(t, func() error { // so that no request is still on its way
		old.do("SET", keys[0], "during the outage")
		if r, err := old.leader().report(); err != nil || r.States[r.Self.ID].Backup.State != "failing" {
			return errors.Join(err, errors.New("the backup does not fail"))
		}
		return nil
	})
	write("<blanked>")
	blanked := old.now()
	old.operate("scale", source[0].addr(), "--add", old.spawn(1, flags...)[0].addr(), "--replicas", "0")
	old.awaitErased(source, keys[3])
	old.awaitStatus(source[0], 0, "Backup of shard 1: failing")
	s3.SetFaults(nil)
	old.awaitAllShipped(keys[0])

	survivor := without(source, old.leaderAmong(source))[0]
	survivor.kill()
	stale := copyOf(t, survivor.dir)
	old.start(survivor)
	old.awaitAllShipped(keys[0])
	write("lost")
	old.awaitAllShipped(keys[0])
	lost := old.stateAt(old.lastWrite(keys[0]), keys)
	killNodes(source...)
	survivor.dir = stale
	old.recoverFrom(survivor, without(source, survivor)...)
	write("recovered")
	old.awaitAllShipped(keys[0])
	last := old.stateAt(old.now(), keys)
	old.lose()

	fails(t, b.beginRestore(t, t.TempDir(), at(blanked)...), "shard 1 erased slots that had moved away")
	for _, state := range []pastState{shipped, lost, last} {
		c := b.restore(t, nil, at(state.time)...)
		c.operate(c.creation()...)
		c.holds(state)
	}
}
