package tests

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

// serveNodes starts nodes that are in no cluster.
func serveNodes(t *testing.T, n int) (nodes []*server) {
	for range n {
		s := newWorkDir(t)
		nodes = append(nodes, s.killAtEnd(rig.ServeNode(s.command("serve"))))
	}
	return nodes
}

// exported returns the lines of an export that hold data, sorted.
func (s *workDir) exported(args ...string) []string {
	s.t.Helper()
	s.run(0, append([]string{"export", "sorted.jsonl"}, args...)...)
	lines := strings.Split(strings.TrimSpace(readFile(s.t, filepath.Join(s.dir, "sorted.jsonl"))), "\n")
	lines = lines[1 : len(lines)-1]
	for i := range lines {
		lines[i], _, _ = strings.Cut(lines[i], `,"crc"`)
	}
	slices.Sort(lines)
	return lines
}

func sameLines(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %d lines, want %d:\n%.2000s\n%.2000s", len(got), len(want), strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestDataMovesThroughACluster(t *testing.T) {
	t.Parallel()
	home, nodes := newWorkDir(t), serveNodes(t, 3)
	single, dataset := home.serve(), datasetFile(t, ".rdb")
	home.run(0, "import", dataset, "--to", single.url())
	mentions(t, home.runFailing("import", dataset, "--to", nodes[0].url()), "no owner for slot 0")

	check(t, rig.Form(*binary, 0, nodes[0].Server, nodes[1].Server))
	mentions(t, home.run(1, "import", dataset, "--port", nodes[1].Port),
		"of database 15: a cluster of several shards has only database 0", "and 1 function library")
	want := home.exported("--from", single.url()+"/0")
	sameLines(t, home.exported("--from", nodes[0].url()), want)
	sameLines(t, home.exported("--at", "now", "--port", nodes[1].Port), home.exported("--at", "now", "--from", single.url()+"/0"))
	for _, n := range nodes[:2] {
		n.dial().expect("FCALL hi 0", `"hi"`)
		for _, key := range []string{"a", "b"} {
			home.run(0, "cli", "--port", n.Port, "INCR", key)
		}
	}
	mentions(t, home.run(0, "cli", "--port", nodes[0].Port, "ASOF", "now", "GET", "a"), "2")

	// The import has its map before the ranges move, and sends keys after they have.
	var out strings.Builder
	importing := exec.CommandContext(t.Context(), *binary, "import", "-", "--to", nodes[0].url())
	importing.Dir, importing.Env, importing.Stderr = home.dir, []string{}, &out
	feed, err := importing.StdinPipe()
	check(t, err)
	check(t, importing.Start())
	first := nodes[0].client(redis.Options{})
	const keys = 1500
	for i := range keys {
		if i == keys/2 {
			eventually(t, "the first keys arrive", func() bool { return first.DBSize(t.Context()).Val() > 100 })
			check(t, rig.Operate(*binary, "scale", nodes[0].Addr(), "--add", nodes[2].Addr()))
		}
		_, err := fmt.Fprintf(feed, `{"type":"string","key":"n%d","value":"%0200d"}`+"\n", i, i)
		check(t, err)
	}
	check(t, feed.Close())
	err = importing.Wait()
	mentions(t, out.String(), fmt.Sprintf("imported %d keys", keys))
	check(t, err)
	nodes[2].dial().expect("FCALL hi 0", `"hi"`)
	if got := len(home.exported("--from", nodes[2].url())); got != len(want)+2+keys {
		t.Errorf("the export has %d lines, want %d", got, len(want)+2+keys)
	}
}
