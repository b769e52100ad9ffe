//go:build unix

package cluster

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// awaitOnDisk waits until a text is in some file of each node, so that a search can find it.
func (c *cluster) awaitOnDisk(nodes []*node, text string) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, func() error {
			if lacks(n.dir, text) == nil {
				return fmt.Errorf("no file of %v holds %q", n, text)
			}
			return nil
		})
	}
}

func TestFolders(t *testing.T) {
	t.Parallel()
	c, first := newCluster(t), newNode(t)
	first.serve(t, first.command(c.program))
	must(t, exchange(first.dial(t), "SET old one", "OK", "SET old two", "OK", "SELECT 2", "OK", "HSET h f v", "(integer) 1"))
	past, err := first.do("HISTORY", "old")
	must(t, err)
	first.stop(t)
	c.start(c.addBehindProxy(first))
	c.spawn(2)
	c.create(3, c.nodes...)

	c.sub("a single server's becomes the first node's", func(c *cluster) {
		c.failOver()
		c.expect(past.String(), "HISTORY", "old")
		c.history("old", c.nodes)
		c.whileLeadersStay(0, func() error { return exchange(c.leader().dial(c.t), "SELECT 2", "OK", "HGET h f", `"v"`) })
	})

	c.sub("a node that is far behind", func(c *cluster) {
		behind := c.follower()
		behind.kill()
		refused, err := rig.Start(behind.command(c.program))
		must(c.t, err)
		fails(c.t, refused, "belongs to a node of a cluster")

		for i := range 50 {
			c.do("SET", "missed", fmt.Sprint("missed value ", i))
		}
		// A FORGET has Raft drop its log, and nothing else is left to catch up from.
		c.do("SET", "bait", "bait-for-compaction")
		c.do("FORGET", "bait")
		c.awaitErased(without(c.nodes, behind), "bait-for-compaction")
		c.start(behind)
		if entries := c.history("missed", c.nodes); len(entries) < 50 {
			c.t.Fatalf("the history has %d entries", len(entries))
		}
		c.history("old", c.nodes)
	})

	c.sub("a node that missed a SAVE", func(c *cluster) {
		behind := c.follower()
		behind.kill()
		c.do("SET", "state", "saved")
		c.do("SAVE")
		c.do("SET", "state", "later")
		// Raft's log is cut soon after a start, so the node is left to read the data's.
		rest := without(c.nodes, behind)
		for _, n := range rest {
			n.kill()
		}
		c.start(rest...)
		for _, n := range rest {
			eventually(c.t, func() error { return lacks(filepath.Join(n.dir, "raft"), "later") })
		}
		c.start(behind)
		c.agree(c.nodes, "GET", "state")
		c.whileLeadersStay(1, func() error {
			if c.leader() != behind {
				c.operate("failover", behind.addr())
			}
			return exchange(behind.dial(c.t), "LOAD", "OK", "GET state", `"saved"`)
		})
	})

	c.sub("FORGET", func(c *cluster) {
		c.do("SET", "secret-name", "secret-in-a-snapshot")
		c.do("SAVE")
		c.do("SET", "secret-name", "secret-in-the-log")
		c.awaitOnDisk(c.nodes, "secret-in-the-log")
		absent := c.follower()
		absent.kill()
		c.do("FORGET", "secret-name")
		c.awaitErased(without(c.nodes, absent), "secret-")
		c.start(absent)
		c.awaitErased(c.nodes, "secret-")
		c.expect("[]", "HISTORY", "secret-name")
		c.history("secret-name", c.nodes)
		c.history("missed", c.nodes)
	})

	c.sub("a node that has lost its folder", func(c *cluster) {
		n := c.follower()
		n.kill()
		n.dir = c.t.TempDir()
		c.start(n)
		c.operate("add-node", c.leader().addr(), n.addr())
		c.history("missed", c.nodes)

		// Once removed it must stop answering, even if it was not there to be told.
		n.kill()
		c.operate("remove-node", c.leader().addr(), n.addr())
		c.start(n)
		eventually(c.t, func() error { return exchange(n.dial(c.t), "READONLY", "OK", "GET old", "(error) MOVED") })
		n.kill()
	})
}
