//go:build unix

package cluster

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/format"
)

// forgetStamp makes a folder pass for the original, as a rolled back disk does.
func forgetStamp(dir string) error {
	path := filepath.Join(dir, "state.json")
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, _, _ := bytes.Cut(text, []byte(`,"stamp"`))
	return os.WriteFile(path, format.SealLine(before, 0), 0o600)
}

// copyOf copies a folder that is not in use.
func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func TestNodesRestoredFromCopies(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	c.do("SET", "k", "first")
	c.agree(c.nodes, "GET", "k")
	backups := map[*node]string{}
	for _, n := range c.nodes {
		n.kill()
	}
	for _, n := range c.nodes {
		backups[n] = copyOf(t, n.dir)
	}
	c.start(c.nodes...)

	c.sub("one helps to elect no leader that lacks a write", func(c *cluster) {
		holder := c.leader()
		rest := without(c.nodes, holder)
		behind, restored := rest[0], rest[1]
		behind.kill()
		c.do("SET", "k", "acknowledged")
		holder.kill()
		restored.kill()
		restored.dir = copyOf(c.t, backups[restored])
		c.start(behind, restored)
		// These two are a majority, and several timeouts pass.
		for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(50 * time.Millisecond) {
			for _, n := range rest {
				if r, err := n.report(); err == nil && r.States[r.Self.ID].Role == topology.Leading {
					c.t.Fatalf("%v leads", n)
				}
			}
		}
		c.start(holder)
		c.expect(`"acknowledged"`, "GET", "k")
		c.agree(c.nodes, "GET", "k")
		eventually(c.t, func() error {
			if !strings.Contains(restored.run().Output(), "voting again") {
				return fmt.Errorf("%v does not vote yet", restored)
			}
			return nil
		})
		holder.kill()
		c.do("SET", "k", "with the restored node's vote")
		c.start(holder)
	})

	c.sub("a whole shard repeats no version", func(c *cluster) {
		defer killNodes(c.nodes...) // before their folders are removed
		seen := map[string]bool{"(integer) 2": true, "(integer) 3": true}
		for range 2 {
			for _, n := range c.nodes {
				n.kill()
				n.dir = copyOf(c.t, backups[n])
			}
			c.start(c.nodes...)
			c.expect(`"first"`, "GET", "k")
			c.failOver()
			c.do("SET", "k", "new")
			version := c.do("VERSION", "k").String()
			if seen[version] {
				c.t.Fatalf("k got version %s again", version)
			}
			seen[version] = true
		}
	})

	c.sub("a node that shows no sign of the restore skips with the others", func(c *cluster) {
		unmarked := c.nodes[0]
		for _, n := range c.nodes {
			n.kill()
			if n.dir = backups[n]; n != unmarked {
				n.dir = copyOf(c.t, n.dir)
			}
		}
		must(c.t, forgetStamp(unmarked.dir))
		c.start(c.nodes...)
		c.whileLeadersStay(1, func() error {
			if c.leader() != unmarked {
				c.operate("failover", unmarked.addr())
			}
			return exchange(unmarked.dial(c.t), "SET k new", "OK")
		})
		if version := c.do("VERSION", "k"); version.Int < 1<<32 || strings.Contains(unmarked.run().Output(), "skip ahead") {
			c.t.Fatalf("k got version %v, or the node noticed the restore", version)
		}
	})
}
