//go:build unix

package cluster

import (
	"fmt"
	"strings"
	"testing"
)

func TestARestoredNodeAsksTheMembersOfToday(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	defer func() { killNodes(c.nodes...) }() // before their folders are removed
	restored, kept, replaced := c.nodes[0], c.nodes[1], c.nodes[2]
	restored.stop(t)
	backup := copyOf(t, restored.dir)
	c.start(restored)

	c.operate("remove-node", kept.addr(), replaced.addr())
	c.discard(replaced)
	added := c.spawn(1)[0]
	c.operate("add-node", kept.addr(), added.addr())
	c.do("SET", "k", "after the backup")

	restored.kill()
	restored.dir = backup
	c.start(restored)
	c.agree(c.nodes, "GET", "k")
	kept.kill()
	c.do("SET", "k", "with the restored node's vote")
}

func TestRestoredNodesNameTheMemberThatTheyWaitFor(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 1, 3)
	defer func() { killNodes(c.nodes...) }() // before their folders are removed
	c.do("SET", "k", "kept")
	c.agree(c.nodes, "GET", "k")
	killNodes(c.nodes...)
	copies, lost := c.nodes[:2], c.nodes[2]
	for _, n := range copies {
		n.dir = copyOf(t, n.dir)
	}
	c.start(copies...)
	why := "waits to hear from " + lost.addr() + ";"
	eventually(t, func() error {
		r, err := copies[0].report()
		if err == nil && !strings.Contains(r.States[r.Self.ID].Error, why) {
			err = fmt.Errorf("%v is in the state %+v", copies[0], r.States[r.Self.ID])
		}
		return err
	})
	c.refuses(why, "status", copies[0].addr())

	killNodes(copies...)
	c.recoverFrom(copies[0], copies[1], lost)
	c.expect(`"kept"`, "GET", "k")
	c.do("SET", "k", "new")
}
