package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// fixtures holds files that a released Yore wrote, each with the answers that it gave.
// Users have such files too: if a test here fails, mend the reader and not the fixture.
const fixtures = "testdata/format-1"

// keepAll stops a server from trimming a fixture, however old that has become.
var keepAll = []string{"--history-retention", "0"}

func TestReleasedFoldersOpen(t *testing.T) {
	for name, flags := range map[string][]string{
		"single":   keepAll,
		"unlogged": {"--appendonly", "no"},
		"node":     keepAll,
		"moved":    keepAll,
	} {
		t.Run(name, func(t *testing.T) {
			work := newWorkDir(t)
			data := filepath.Join(work.dir, "yore-data")
			check(t, os.CopyFS(data, os.DirFS(filepath.Join(fixtures, name))))
			// A node would call the addresses in raft/, which may be anyone's by now.
			// The cluster package reads that part.
			check(t, os.RemoveAll(filepath.Join(data, "raft")))
			work.run(0, "check")

			srv := work.serve(flags...)
			answersAsRecorded(srv.dial(), name)
			srv.stop()
			answersAsRecorded(work.serve(flags...).dial(), name)
		})
	}
}

func TestReleasedExportImports(t *testing.T) {
	file, err := filepath.Abs(filepath.Join(fixtures, "export.jsonl"))
	check(t, err)
	work := newWorkDir(t)
	srv := work.serve()
	work.run(0, "import", "--to", "redis://"+srv.Addr(), file)
	answersAsRecorded(srv.dial(), "export")
}

// answersAsRecorded replays a fixture's lines, which are a command and its reply in turn.
func answersAsRecorded(c conn, name string) {
	c.t.Helper()
	lines := strings.Split(strings.TrimSpace(readFile(c.t, filepath.Join(fixtures, name+".txt"))), "\n")
	for i := 0; i < len(lines); i += 2 {
		c.expect(strings.TrimPrefix(lines[i], "> "), lines[i+1])
	}
}
