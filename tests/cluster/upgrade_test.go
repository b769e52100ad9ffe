//go:build unix

package cluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// A release is a way to run a node: a binary, and flags beside the node's own.
type release struct {
	program string
	flags   []string
	limit   string // why it allows only format 1, as the operator is told
}

func current() release { return release{program: *binary} }

func heldAtFormat1() release {
	return release{*binary, []string{"--storage-format", "1"}, "has storage-format 1"}
}

// startAs starts nodes with a release, first stopping any that run.
func (c *cluster) startAs(r release, nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		if !n.down.Load() {
			n.stop(c.t)
		}
		n.serve(c.t, n.command(r.program, slices.Concat(n.flags, r.flags)...))
	}
}

// spawnAs is spawn with a release.
func (c *cluster) spawnAs(r release, count int) (nodes []*node) {
	c.t.Helper()
	for range count {
		nodes = append(nodes, c.addBehindProxy(newNode(c.t)))
	}
	c.startAs(r, nodes...)
	return nodes
}

// hasFormat returns an error unless a node's folder has a storage format, and no file of a later one.
func (n *node) hasFormat(want int) error {
	state, err := os.ReadFile(filepath.Join(n.dir, "state.json"))
	if err != nil || !strings.HasPrefix(string(state), fmt.Sprintf(`{"format":%d,`, want)) {
		return errors.Join(err, fmt.Errorf("%v should have format %d, and its state is %.40q", n, want, state))
	}
	if added := n.format2Files(); want == 1 && len(added) > 0 {
		return fmt.Errorf("%v has format 1 and the files %q", n, added)
	}
	return nil
}

// format2Files lists the node's compressed files, and its indexes of version 2.
func (n *node) format2Files() []string {
	paths, _ := filepath.Glob(filepath.Join(n.dir, "*"))
	return slices.DeleteFunc(paths, func(path string) bool {
		data, _ := os.ReadFile(path) // it may have been removed meanwhile
		return !strings.Contains(filepath.Base(path), ".zst") && !strings.HasPrefix(string(data), "YOREIDX\n\x02")
	})
}

func (c *cluster) awaitFormat2() {
	c.t.Helper()
	for _, n := range c.nodes {
		eventually(c.t, func() error { return n.hasFormat(2) })
	}
}

// awaitHeldBack waits until "yore cluster status" at a node names one node, and no other, as the
// reason for format 1.
func (c *cluster) awaitHeldBack(at, by *node, why string) {
	c.t.Helper()
	want := fmt.Sprintf("Storage format: 1\nFormat 2 waits for %v, which %s\n", by, why)
	eventually(c.t, func() error {
		p := c.begin("status", at.addr())
		if _, err := p.Wait(); err != nil || !strings.HasSuffix(p.Output(), want) {
			return errors.Join(err, fmt.Errorf("the status does not end with %q:\n%s", want, p.Output()))
		}
		return nil
	})
	for _, n := range c.nodes {
		must(c.t, n.hasFormat(1))
	}
}

// upgradeUnderLoad takes a cluster from an old release to the current one, a node at a time. On
// the way it moves slots between the two releases, and takes a node back.
func upgradeUnderLoad(t *testing.T, old release) *cluster {
	c := newCluster(t)
	first := c.spawnAs(old, 3)
	c.create(3, first...)
	w := c.load()
	roll := func(r release, nodes ...*node) {
		for _, n := range nodes {
			c.startAs(r, n)
			w.awaitWrites()
		}
	}
	lead := func(n *node) {
		eventually(t, func() error {
			if c.leaderAmong(first) == n {
				return nil
			}
			return rig.Operate(*binary, "failover", n.addr())
		})
		w.awaitWrites()
	}

	// The last old node is a follower in a shard other than the coordinator. It gets its slots
	// from an upgraded leader.
	roll(current(), first[:2]...)
	lead(first[0])
	second := slices.Concat(c.spawnAs(current(), 2), c.spawnAs(old, 1))
	last := second[2]
	c.operate("scale", first[0].addr(), "--add", commas(second), "--yes")
	w.include(second...)
	roll(current(), first[2])
	c.operate("snapshot", first[0].addr())
	c.awaitHeldBack(last, last, old.limit)

	// A node that has led and saved can go back, and lead again.
	roll(old, first[0])
	lead(first[0])
	roll(current(), first[0])

	last.kill()
	c.awaitHeldBack(first[0], last, "is down")
	roll(current(), last)
	c.awaitFormat2()
	c.operate("snapshot", first[0].addr())
	for _, n := range c.nodes {
		eventually(t, func() error {
			if !slices.ContainsFunc(n.format2Files(), func(path string) bool { return strings.HasSuffix(path, ".seg.zst") }) {
				return fmt.Errorf("%v has compressed no segment", n)
			}
			return nil
		})
	}
	w.verify()

	outsider := c.spawnAs(old, 1)[0]
	why := fmt.Sprintf("the cluster needs storage format 2, and %v %s", outsider, old.limit)
	c.refuses(why, "add-node", first[0].addr(), outsider.addr())
	c.refuses(why, "scale", first[0].addr(), "--add", outsider.addr(), "--replicas", "0", "--yes")
	must(t, outsider.hasFormat(1))
	c.startAs(current(), outsider)
	c.operate("add-node", first[0].addr(), outsider.addr())
	must(t, outsider.hasFormat(2))
	return c
}

func TestFormatRisesWhenEveryNodeAllowsIt(t *testing.T) {
	t.Parallel()
	upgradeUnderLoad(t, heldAtFormat1())
}

func TestFormatIsRaisedByConfigSetAndOutlivesTheNodes(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.create(2, c.spawnAs(heldAtFormat1(), 2)...)
	must(t, exchange(c.nodes[0].dial(t), "CONFIG SET storage-format 2", "OK"))
	c.awaitHeldBack(c.nodes[0], c.nodes[1], "has storage-format 1")
	must(t, exchange(c.nodes[1].dial(t), "CONFIG SET storage-format 2", "OK"))
	c.awaitFormat2()
	eventually(t, func() error {
		info, err := c.nodes[0].do("INFO", "persistence")
		if err == nil && rig.InfoField(info.Text, "storage_format") != "2" {
			err = fmt.Errorf("INFO does not show format 2:\n%s", info.Text)
		}
		return err
	})
	must(t, exchange(c.nodes[0].dial(t), "CONFIG SET storage-format 1",
		"(error) ERR CONFIG SET failed (possibly related to argument 'storage-format') - the data folder already has format 2"))

	// Raft's files alone are enough to raise the folders again.
	for _, n := range c.nodes {
		n.stop(t)
	}
	for _, n := range c.nodes {
		must(t, os.Remove(filepath.Join(n.dir, "state.json")))
	}
	c.startAs(heldAtFormat1(), c.nodes...)
	c.awaitFormat2()
}

// A folder that a single server has used has format 2 before its node is in any cluster.
func TestFormatOfAFolderThatEntersACluster(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	used := c.addBehindProxy(newNode(t))
	used.serve(t, used.command(*binary))
	c.startAs(current(), used)
	must(t, used.hasFormat(2))
	held := c.spawnAs(heldAtFormat1(), 1)[0]

	// As the first node it would keep its files.
	c.refuses("needs storage format 2", "create", "--replicas", "1", used.addr(), held.addr())
	c.create(2, held, used)
	c.awaitHeldBack(used, held, "has storage-format 1")
}
