//go:build unix

package backup

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// fillAndLose leaves a backup in which k was "old" at the time that it returns and is now "new", and no folder.
func (s *site) fillAndLose() string {
	srv := s.serve()
	srv.do("SET", "k", "old")
	srv.do("SAVE")
	bookmark := srv.do("NOW").Text
	srv.do("SET", "k", "new")
	srv.awaitShipped()
	srv.Kill()
	s.must(os.RemoveAll(s.dir))
	return bookmark
}

// fails runs a server that must refuse to start.
func (s *site) fails(want string, flags ...string) {
	s.Helper()
	c, _ := s.onFreePort(s.serveCommand(flags...))
	s.ends(s.start(c), 1, want)
}

func (s *site) statusOf(port, path string) int {
	reply, err := http.Get("http://" + net.JoinHostPort("127.0.0.1", port) + path)
	s.must(err)
	s.must(reply.Body.Close())
	return reply.StatusCode
}

func TestAServerWaitsForAStoreThatIsDown(t *testing.T) {
	s := newSite(t)
	s.fillAndLose()
	s.must(os.MkdirAll(filepath.Join(s.dir, "lost+found"), 0o700))
	for _, fault := range []s3test.Fault{s3test.Hang, s3test.Error503} {
		s.s3.SetFaults(s3test.Every(fault))
		httpPort, err := rig.FreePort()
		s.must(err)
		c, port := s.onFreePort(s.serveCommand("--restore-if-empty", "--http-port", httpPort))
		p := s.start(c)
		var conn *wiretest.Conn
		s.eventually("the port opened", func() bool {
			conn, err = wiretest.Dial("tcp", net.JoinHostPort("127.0.0.1", port))
			return err == nil
		})
		if reply, err := conn.Do("GET", "k"); !strings.HasPrefix(reply.Text, "LOADING") {
			t.Fatalf("GET gave %v, %v", reply, err)
		}
		if alive, ready := s.statusOf(httpPort, "/healthz"), s.statusOf(httpPort, "/readyz"); alive != 200 || ready != 503 {
			t.Errorf("healthz gave %d, and readyz %d", alive, ready)
		}
		if fault == s3test.Hang {
			s.must(p.Signal(syscall.SIGTERM))
			s.ends(p, 0, "stopping before the data has loaded")
		} else {
			s.s3.SetFaults(nil)
			s.eventually("the data came back", func() bool {
				reply, err := conn.Do("GET", "k")
				if err != nil || reply.IsNull() {
					t.Fatalf("GET gave %v, %v", reply, err)
				}
				return reply.Text == "new"
			})
		}
		s.must(conn.Close())
	}
}

func TestAServerDoesNotStartEmptyWhenItCannotTell(t *testing.T) {
	s := newSite(t)
	s.fillAndLose()
	s.fails("needs a backup-url", "--restore-if-empty", "--backup-url", "")
	s.fails("does not start", "--restore-if-empty", "--backup-url", "s3://no-such-bucket/yore")
	s.s3.SetFaults(s3test.Every(s3test.Denied))
	s.fails("does not start", "--restore-if-empty")
	s.s3.SetFaults(nil)
	s.must(s.s3.Direct("yore").Delete(t.Context(), "manifest", "manifest.copy"))
	s.fails("its manifest is missing", "--restore-if-empty")
}

func TestAServerFinishesAnInterruptedRestoreAsItWasAskedFor(t *testing.T) {
	s := newSite(t)
	bookmark := s.fillAndLose()
	s.s3.SetFaults(func(r s3test.Request) s3test.Fault {
		if r.Kind != objstore.ListRequest && strings.Contains(r.Key, "/data/") {
			return s3test.Hang
		}
		return s3test.None
	})
	p := s.start(s.restoreCommand("--at", bookmark))
	s.eventually("the restore began", func() bool {
		_, err := os.Stat(filepath.Join(s.dir, "restoring.json"))
		return err == nil
	})
	s.must(p.Signal(syscall.SIGINT))
	s.ends(p, 1, "run the command again")
	s.s3.SetFaults(nil)

	s.fails("a restore that was interrupted")
	s.ends(s.start(s.command("check", "--repair", "--dir", s.dir)), 1, "a restore that was interrupted")
	s.serve("--restore-if-empty").expect("old", "GET", "k")
}

func TestAFolderWithDataIsLeftAlone(t *testing.T) {
	s := newSite(t)
	s.ends(s.start(s.restoreCommand()), 1, "the backup is empty")
	s.fillAndLose()

	s.must(os.MkdirAll(s.dir, 0o700))
	s.must(os.WriteFile(filepath.Join(s.dir, "dump.rdb"), []byte("REDIS0009"), 0o600))
	s.ends(s.start(s.restoreCommand()), 1, "Redis's files")
	s.fails("Redis's files", "--restore-if-empty")
	s.must(os.RemoveAll(s.dir))

	srv := s.serve("--backup-url", "")
	srv.do("SET", "k", "mine")
	srv.Kill()
	s.ends(s.start(s.restoreCommand()), 1, "the folder has data")
	s.serve("--restore-if-empty").expect("mine", "GET", "k")
}

func TestRestoreRefusesBadArguments(t *testing.T) {
	s := newSite(t)
	s.fillAndLose()
	for want, flags := range map[string][]string{
		`invalid time ""`:                {"--at", ""},
		"names no time":                  {"--at", "0"},
		"--since: invalid time":          {"--since", "soon"},
		"before the start of the backup": {"--at", "-1h"},
		"no such run":                    {"--run", "\x1b[2J"},
	} {
		if out := s.ends(s.start(s.restoreCommand(flags...)), 1, want); strings.Contains(out, "\x1b") {
			t.Errorf("the output has an escape: %q", out)
		}
	}
	s.ends(s.start(s.restoreCommand("--at", "now")), 0, "the backup has nothing between")
}
