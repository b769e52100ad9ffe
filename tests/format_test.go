package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// fixturesOf returns the folder of files that Yore wrote in a storage format, each with the answers
// that it gave. Once that format is released, users have such files too: if a test here fails,
// mend the reader and not the fixture.
func fixturesOf(storageFormat int) string {
	return filepath.Join("testdata", fmt.Sprint("format-", storageFormat))
}

func eachFormat(t *testing.T, test func(t *testing.T, fixtures string)) {
	for n := format.V1; n <= format.Latest; n++ {
		t.Run(fmt.Sprint("format ", n), func(t *testing.T) {
			t.Parallel()
			test(t, fixturesOf(n))
		})
	}
}

// keepAll stops a server from trimming a fixture, however old that has become.
var keepAll = []string{"--history-retention", "0"}

var allDatabases = []string{"--history-retention", "0", "--databases", "16384"}

// workOn returns a working directory whose data folder is a copy of a fixture.
func workOn(t *testing.T, fixtures, name string) *workDir {
	work := newWorkDir(t)
	check(t, os.CopyFS(filepath.Join(work.dir, "yore-data"), os.DirFS(filepath.Join(fixtures, name))))
	return work
}

func TestReleasedFoldersOpen(t *testing.T) { eachFormat(t, foldersOpen) }

func foldersOpen(t *testing.T, fixtures string) {
	flagsOf := map[string][]string{
		"single":   keepAll,
		"unlogged": {"--appendonly", "no"},
		"node":     keepAll,
		"moved":    keepAll,
	}
	if fixtures != fixturesOf(format.V1) {
		flagsOf["compressed"], flagsOf["large"], flagsOf["undone"], flagsOf["databases"] = keepAll, keepAll, keepAll, allDatabases
	}
	for name, flags := range flagsOf {
		t.Run(name, func(t *testing.T) {
			work := workOn(t, fixtures, name)
			// A node would call the addresses in raft/, which may be anyone's by now.
			// The cluster package reads that part.
			check(t, os.RemoveAll(filepath.Join(work.dir, "yore-data", "raft")))
			work.run(0, "check")

			srv := work.serve(flags...)
			answersAsRecorded(srv.dial(), fixtures, name)
			if name != "unlogged" {
				diffsAgreeWithAsOf(srv.dial())
			}
			if strings.Contains(srv.Output(), "Redis's files have changed") {
				t.Error("adopted.json is not understood")
			}
			srv.stop()
			answersAsRecorded(work.serve(flags...).dial(), fixtures, name)
		})
	}
}

func TestReleasedExportImports(t *testing.T) { eachFormat(t, exportImports) }

func exportImports(t *testing.T, fixtures string) {
	file, err := filepath.Abs(filepath.Join(fixtures, "export.jsonl"))
	check(t, err)
	work := newWorkDir(t)
	srv := work.serve()
	work.run(0, "import", "--to", "redis://"+srv.Addr(), file)
	answersAsRecorded(srv.dial(), fixtures, "export")
}

func TestFixturesOfFormat2HoldWhatItAdds(t *testing.T) {
	for pattern, start := range map[string]string{
		"state.json":           `{"format":2,`,
		"log-*.seg.zst":        "",
		"snapshot-*.jsonl.zst": "",
		"log-*.idx":            "YOREIDX\n\x02",
		"snapshot-*.idx":       "YOREIDX\n\x02",
		"snapshot-*.jsonl":     `{"type":"header","format":1,`,
	} {
		paths, err := filepath.Glob(filepath.Join(fixturesOf(format.V2), "compressed", pattern))
		if check(t, err); len(paths) == 0 {
			t.Errorf("no file matches %s", pattern)
		}
		for _, path := range paths {
			if !strings.HasPrefix(readFile(t, path), start) {
				t.Errorf("%s does not start with %q", path, start)
			}
		}
	}
}

// answersAsRecorded replays a fixture's lines, which are a command and its reply in turn.
func answersAsRecorded(c conn, fixtures, name string) {
	c.t.Helper()
	lines := strings.Split(strings.TrimSpace(readFile(c.t, filepath.Join(fixtures, name+".txt"))), "\n")
	for i := 0; i < len(lines); i += 2 {
		read := strings.TrimPrefix(lines[i], "> ")
		if got := lastingPart(read, c.do(read)); got != lines[i+1] {
			c.t.Errorf("%s\n got %s\nwant %s", read, got, lines[i+1])
		}
	}
}

var storedReplicationFields = regexp.MustCompile(`(?m)^(slave_repl_offset|unseen_span|keys?_not_followed)[^\r]*`)

// lastingPart returns as much of a reply as the files decide.
func lastingPart(read string, reply wiretest.Reply) string {
	switch {
	case strings.HasPrefix(read, "UNDO ") && !reply.IsError():
		return fmt.Sprint(reply.Field("keys"), reply.Field("conflicts"), reply.Field("first_conflicts"))
	case read == "INFO replication":
		return fmt.Sprint(storedReplicationFields.FindAllString(reply.Text, -1))
	}
	return reply.String()
}

func awaitInfo(c conn, field, want string) {
	c.t.Helper()
	eventually(c.t, field+" is "+want, func() bool { return rig.InfoField(c.do("INFO everything").Text, field) == want })
}
