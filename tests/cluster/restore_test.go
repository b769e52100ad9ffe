//go:build unix

package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// backUp returns a copy of a node's folder, which it makes while the node is dead.
func (c *cluster) backUp(n *node) string {
	n.kill()
	defer c.start(n)
	return copyOf(c.t, n.dir)
}

// newestSnapshot returns a folder with nothing but a node's newest snapshot.
func newestSnapshot(t *testing.T, n *node) string {
	names, err := filepath.Glob(filepath.Join(n.dir, "snapshot-*.jsonl"))
	must(t, err)
	data, err := os.ReadFile(slices.Max(names))
	must(t, err)
	to := t.TempDir()
	must(t, os.WriteFile(filepath.Join(to, filepath.Base(slices.Max(names))), data, 0o600))
	return to
}

// restoreNodes starts new nodes on copies of some backups.
func restoreNodes(t *testing.T, backups ...string) *cluster {
	c := newCluster(t)
	for _, backup := range backups {
		n := c.addBehindProxy(newNode(t))
		n.dir = copyOf(t, backup)
		c.operate("restore", "--dir", n.dir, "--yes")
	}
	c.start(c.nodes...)
	return c
}

func (c *cluster) creation(flags ...string) []string {
	return slices.Concat([]string{"create", "--replicas", "0"}, flags, addrs(c.nodes))
}

func TestRestoreACluster(t *testing.T) {
	t.Parallel()
	old := formCluster(t, 1, 1)
	kept := old.sampleKeys()
	first := old.nodes[0]
	beforeMove := old.backUp(first)
	old.leader()
	old.operate("scale", first.addr(), "--add", old.spawn(1)[0].addr())
	folders := []string{old.backUp(first), old.backUp(old.nodes[1])}
	kept.unchanged(old)
	old.operate("snapshot", first.addr())
	snapshots := []string{newestSnapshot(t, first), newestSnapshot(t, old.nodes[1])}
	handedOut := make(map[string]int64)
	for _, key := range kept.keys {
		old.do("SET", key, "after the backup")
		handedOut[key] = old.do("VERSION", key).Int
	}
	writeAll := func(c *cluster) {
		for key, version := range handedOut {
			c.writeAbove(key, version)
		}
	}

	t.Run("from folders", func(t *testing.T) {
		c := restoreNodes(t, folders[1], folders[0])
		followers := c.spawn(2)
		c.refuses("is not empty", "create", "--replicas", "1", c.nodes[0].addr(), c.nodes[1].addr(), followers[0].addr(), followers[1].addr())
		c.create(2, c.nodes[0], followers[0], c.nodes[1], followers[1])
		for _, n := range followers {
			c.operate("failover", n.addr())
		}
		kept.unchanged(c)
		c.operate("scale", c.nodes[0].addr(), "--remove", c.nodes[1].addr())
		kept.unchanged(c)
		writeAll(c)
	})

	t.Run("from snapshots", func(t *testing.T) {
		c := newCluster(t)
		for _, backup := range snapshots {
			c.addBehindProxy(newNode(t)).dir = copyOf(t, backup)
		}
		c.start(c.nodes...)
		c.operate(c.creation()...)
		c.awaitBalanced(2)
		for _, key := range kept.keys {
			c.expect(kept.answers["GETV "+key], "GETV", key)
		}
		writeAll(c)
	})

	t.Run("from both sides of a move", func(t *testing.T) {
		c := restoreNodes(t, beforeMove, folders[1])
		c.refuses("two backups hold slots 8192-16383", c.creation()...)
		c.operate(c.creation("--assign-slots")...)
		c.awaitOneOwner(kept.keys)
		c.awaitKeyCount(len(kept.keys))
		kept.unchanged(c)
	})

	t.Run("with a shard twice, and without one", func(t *testing.T) {
		c := restoreNodes(t, snapshots[0], folders[0])
		c.refuses("both hold slots 0-8191", c.creation("--assign-slots")...)
		c.discard(c.nodes[1])
		c.refuses("no backup has slots 8192-16383", c.creation()...)
		c.operate(c.creation("--assign-slots")...)
		writeAll(c)
	})

	t.Run("a copy does not start beside its original", func(t *testing.T) {
		n := newCluster(t).addBehindProxy(newNode(t))
		n.dir = copyOf(t, folders[0])
		p, err := rig.Start(n.command(*binary, n.flags...))
		must(t, err)
		t.Cleanup(p.Kill)
		fails(t, p, "is a copy of the folder of the node that runs at "+first.addr())
	})

	for _, key := range kept.keys {
		old.expect(`"after the backup"`, "GET", key)
	}
}

// moveTo gives a dead node's folder to a node at a new address.
func (c *cluster) moveTo(from *node) *node {
	to := c.addBehindProxy(newNode(c.t))
	to.dir, c.nodes = from.dir, without(c.nodes, from)
	return to
}

// awaitAddresses waits until every node knows where every other is, and that it is up.
func (c *cluster) awaitAddresses() {
	c.t.Helper()
	for _, n := range c.nodes {
		eventually(c.t, func() error {
			r, err := n.report()
			for _, other := range c.nodes {
				if err != nil {
					break
				}
				if shard, known := r.Map.Find(other.addr()); shard == nil || r.States[known.ID].Term == 0 {
					err = fmt.Errorf("%v misses %v: %+v, %+v", n, other, r.Map, r.States)
				}
			}
			return err
		})
	}
}

func TestNodesChangeAddresses(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	shard := slices.Clone(c.nodes)
	kept := c.sampleKeys()
	c.operate("scale", shard[0].addr(), "--add", c.spawn(1)[0].addr(), "--replicas", "0")

	c.sub("two swap theirs", func(c *cluster) {
		killNodes(shard[:2]...)
		shard[0].dir, shard[1].dir = shard[1].dir, shard[0].dir
		c.start(shard[:2]...)
		c.awaitAddresses()
		shard[2].kill()
		kept.unchanged(c)
		c.start(shard[2])
	})

	c.sub("one at a time", func(c *cluster) {
		for _, n := range slices.Clone(c.nodes) {
			n.kill()
			c.start(c.moveTo(n))
			c.awaitAddresses()
		}
		kept.unchanged(c)
	})

	c.sub("all at once", func(c *cluster) {
		killNodes(c.nodes...)
		for _, n := range slices.Clone(c.nodes) {
			c.moveTo(n)
		}
		c.start(c.nodes...)
		c.operate(append([]string{"reconnect"}, addrs(c.nodes)...)...)
		c.awaitAddresses()
		kept.unchanged(c)

		killNodes(c.nodes...)
		c.start(c.nodes...)
		c.awaitAddresses()
		c.do("SET", "k", "v")
	})
}
