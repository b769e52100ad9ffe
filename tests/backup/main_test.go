//go:build unix

package backup

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	seed   = flag.Uint64("seed", 1, "seed for the writes, the faults and the moments of the kills")
	rounds = flag.Int("rounds", 4, "how many times the server is killed and restored")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
}

// A site is one backup, and a data folder for its server.
type site struct {
	*testing.T
	s3   *s3test.Server
	home string // the working directory of every process
	dir  string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	home := t.TempDir()
	return &site{T: t, s3: s3test.Start(t), home: home, dir: filepath.Join(home, "data")}
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// command gives yore static keys, and no other environment.
func (s *site) command(args ...string) rig.Command {
	return rig.Command{Args: append([]string{*binary}, args...), Dir: s.home, Env: s3test.Env()}
}

func (s *site) serveCommand(flags ...string) rig.Command {
	return s.command(slices.Concat([]string{"serve", "--dir", s.dir, "--backup-url", s.s3.URL("yore"),
		"--backup-endpoint", s.s3.Endpoint, "--backup-interval", "50ms"}, flags)...)
}

func (s *site) restoreCommand(flags ...string) rig.Command {
	return s.command(slices.Concat([]string{"restore", s.s3.URL("yore"), "--backup-endpoint", s.s3.Endpoint, "--dir", s.dir}, flags)...)
}

// start runs a command until the test ends, at the latest.
func (s *site) start(c rig.Command) *rig.Process {
	s.Helper()
	p, err := rig.Start(c)
	s.must(err)
	s.Cleanup(p.Kill)
	return p
}

// onFreePort gives a server that is not to be waited for a port of its own.
func (s *site) onFreePort(c rig.Command) (rig.Command, string) {
	port, err := rig.FreePort()
	s.must(err)
	c.Args = append(c.Args, "--port", port)
	return c, port
}

// ends waits for a process, checks its status and its output, and returns the output.
func (s *site) ends(p *rig.Process, status int, want string) string {
	s.Helper()
	if got, err := p.Wait(); got != status || err != nil || !strings.Contains(p.Output(), want) {
		s.Fatalf("status %d, %v; want %d and %q in:\n%s", got, err, status, want, p.Output())
	}
	return p.Output()
}

func (s *site) eventually(what string, done func() bool) {
	s.Helper()
	for deadline := time.Now().Add(rig.Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("waited %v until %s", rig.Patience, what)
		}
	}
}

// A server is running, and has one client.
type server struct {
	*rig.Server
	site *site
	conn *wiretest.Conn
}

func (s *site) serve(flags ...string) *server {
	s.Helper()
	running, err := rig.Serve(s.serveCommand(flags...))
	s.must(err)
	s.Cleanup(func() {
		if running.Kill(); s.Failed() {
			s.Logf("a server's output:\n%s", running.Output())
		}
	})
	conn, err := running.Dial()
	s.must(err)
	s.Cleanup(func() { _ = conn.Close() })
	return &server{running, s, conn}
}

func (srv *server) do(args ...string) wiretest.Reply {
	srv.site.Helper()
	reply, err := srv.conn.Do(args...)
	if err != nil || reply.IsError() {
		srv.site.Fatalf("%q: %v %v", args, reply, err)
	}
	return reply
}

func (srv *server) expect(want string, args ...string) {
	srv.site.Helper()
	if got := srv.do(args...); got.Text != want {
		srv.site.Fatalf("%q gave %.80v; want %.80q", args, got, want)
	}
}

// awaitShipped waits until the backup has every commit.
func (srv *server) awaitShipped() {
	srv.site.Helper()
	srv.site.eventually("the backup caught up", func() bool {
		info := srv.do("INFO", "everything").Text
		return rig.InfoField(info, "backup_state") == "ok" && rig.InfoField(info, "backup_lag_seconds") == "0.000" && rig.InfoField(info, "backup_pending_bytes") == "0"
	})
}
