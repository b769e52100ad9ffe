//go:build unix && external

package cluster

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/tests/internal/rig"
)

func TestUpgradeFromTheFormat1Release(t *testing.T) {
	t.Parallel()
	program, err := rig.BuildFormat1Release(t.TempDir())
	must(t, err)
	old := release{program: program, limit: "runs a release that knows only format 1"}

	t.Run("a single server", func(t *testing.T) { upgradeSingleServer(t, old) })
	t.Run("a cluster under load", func(t *testing.T) {
		c := upgradeUnderLoad(t, old)
		n := c.nodes[0]
		n.stop(t)
		isRefusedUnchanged(t, n.dir, n.command(old.program, n.flags...))
	})
	t.Run("a node that goes back during the raise", func(t *testing.T) { goBackDuringTheRaise(t, old) })
	t.Run("the health of old nodes", func(t *testing.T) { judgeOldNodes(t, old) })
}

// One upgraded node is enough to judge its shard, whichever node is asked.
func judgeOldNodes(t *testing.T, old release) {
	c := newCluster(t)
	nodes := c.spawnAs(old, 3)
	c.create(3, nodes...)
	c.awaitExit([]string{"cluster", "status", "--strict", nodes[0].addr()}, 0, "unknown")
	c.awaitPing(nodes[0], 0, "PONG")
	c.startAs(current(), nodes[1])
	c.do("SET", "k", "v")
	for _, n := range nodes {
		c.awaitStatus(n, 0, " ok\n1 ", " ok\nStorage format")
		eventually(t, func() error { return rig.Operate(old.program, "status", n.addr()) })
	}
	nodes[2].kill()
	c.awaitStatus(nodes[0], 0, "one failure from stopping: 2 of its 3")
}

func upgradeSingleServer(t *testing.T, old release) {
	c, n := newCluster(t), newNode(t)
	run := func(args ...string) {
		p, err := rig.Start(rig.Command{Args: args, Dir: n.dir})
		must(t, err)
		c.succeeds(p)
	}
	var written []string
	writeAs := func(r release) {
		c.startAs(r, n)
		conn := n.dial(t)
		for i, at := range written {
			must(t, exchange(conn, "GETAT k "+at, fmt.Sprintf(`"%d"`, i)))
		}
		must(t, exchange(conn, fmt.Sprint("SET k ", len(written)), "OK", "SAVE", "OK"))
		now, err := conn.Do("NOW")
		must(t, err)
		written = append(written, now.Text)
	}
	writeAs(old)
	writeAs(heldAtFormat1())
	n.stop(t)
	must(t, n.hasFormat(1))
	run(old.program, "check", "--dir", n.dir)
	writeAs(old)

	writeAs(current())
	n.kill()
	isRefusedUnchanged(t, n.dir, n.command(old.program))
	isRefusedUnchanged(t, n.dir, rig.Command{Args: []string{old.program, "check", "--repair", "--dir", n.dir}, Dir: n.dir})
	writeAs(current())

	// The way back from format 2 is an export.
	back, file := newNode(t), filepath.Join(t.TempDir(), "export.jsonl")
	c.startAs(old, back)
	run(*binary, "export", "--from", "redis://"+n.addr(), file)
	run(old.program, "import", "--to", "redis://"+back.addr(), file)
	must(t, exchange(back.dial(t), "GET k", fmt.Sprintf(`"%d"`, len(written)-1)))
}

// goBackDuringTheRaise makes the state of a node that allowed format 2, and was restarted with the
// old release before the decision reached it. Its folder is put back to a copy from that moment.
func goBackDuringTheRaise(t *testing.T, old release) {
	c := newCluster(t)
	c.create(3, c.spawnAs(heldAtFormat1(), 3)...)
	c.do("SET", "k", "before")
	n := c.follower()
	n.stop(t)
	earlier := filepath.Join(t.TempDir(), "data")
	must(t, os.CopyFS(earlier, os.DirFS(n.dir)))
	c.startAs(current(), c.nodes...)
	c.awaitFormat2()
	n.stop(t)
	c.do("SET", "k", "after")

	// A new leader does not remember how far the node had come.
	c.startAs(current(), without(c.nodes, n)...)
	n.dir = earlier
	c.startAs(old, n)
	eventually(t, func() error {
		r, err := n.report()
		if err == nil && r.States[r.Self.ID].Role != topology.Failed {
			err = fmt.Errorf("the old release has not stopped replicating: %+v", r.States[r.Self.ID])
		}
		return err
	})
	must(t, n.hasFormat(1))
	c.startAs(current(), n)
	c.expect(`"after"`, "GET", "k")
	c.agree(c.nodes, "GET", "k")
	must(t, n.hasFormat(2))
}

// isRefusedUnchanged runs a command of the old release on a folder of format 2.
func isRefusedUnchanged(t *testing.T, dir string, command rig.Command) {
	t.Helper()
	before := contents(t, dir)
	p, err := rig.Start(command)
	must(t, err)
	t.Cleanup(p.Kill)
	fails(t, p, "format 2 is newer than this version of Yore")
	if !maps.Equal(before, contents(t, dir)) {
		t.Fatalf("%q changed the folder", command.Args)
	}
}

func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := make(map[string]string)
	must(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}
