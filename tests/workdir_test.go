package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

// A workDir is an empty working directory in which yore is run, once or many
// times. Unless told otherwise its data goes to the default folder there.
type workDir struct {
	t   *testing.T
	dir string
	env []string
}

func newWorkDir(t *testing.T) *workDir {
	t.Helper()
	check(t, rig.TrackSources())
	return &workDir{t: t, dir: t.TempDir()}
}

func (s *workDir) command(args ...string) rig.Command {
	return rig.Command{Args: append([]string{*binary}, args...), Dir: s.dir, Env: s.env}
}

// serve runs "yore serve" on a free port until the test ends.
func (s *workDir) serve(flags ...string) *server {
	s.t.Helper()
	return s.killAtEnd(rig.Serve(s.command(append([]string{"serve"}, flags...)...)))
}

func (s *workDir) killAtEnd(srv *rig.Server, err error) *server {
	s.t.Helper()
	check(s.t, err)
	s.t.Cleanup(func() {
		srv.Kill()
		if s.t.Failed() {
			s.t.Logf("output of the server on port %s:\n%s", srv.Port, srv.Output())
		}
	})
	return &server{Server: srv, t: s.t}
}

// run runs yore to its end, requires an exit status and returns the output.
func (s *workDir) run(status int, args ...string) string {
	s.t.Helper()
	p, err := rig.Start(s.command(args...))
	check(s.t, err)
	requireExit(s.t, p, status)
	return p.Output()
}

// runFailing requires yore to exit 1 with one line, and returns that line.
func (s *workDir) runFailing(args ...string) string {
	s.t.Helper()
	out := strings.TrimSpace(s.run(1, args...))
	if out == "" || strings.Contains(out, "\n") {
		s.t.Errorf("want one line of output, got:\n%s", out)
	}
	return out
}

// files returns the matching paths in the data folder, sorted by name.
func (s *workDir) files(pattern string) []string {
	s.t.Helper()
	paths, err := filepath.Glob(filepath.Join(s.dir, "yore-data", pattern))
	check(s.t, err)
	return paths
}

// newest returns the last of files.
func (s *workDir) newest(pattern string) string {
	s.t.Helper()
	paths := s.files(pattern)
	if len(paths) == 0 {
		s.t.Fatalf("no %s in the data folder, which holds %v", pattern, s.files("*"))
	}
	return paths[len(paths)-1]
}

type server struct {
	*rig.Server
	t *testing.T
}

// client returns a go-redis client that never retries, so that a lost reply
// is seen and a write is never sent twice.
func (s *server) client(opts redis.Options) *redis.Client {
	if opts.Addr == "" {
		opts.Addr = s.Addr()
	}
	opts.MaxRetries, opts.DialerRetries, opts.ReadTimeout = -1, 1, rig.Patience
	c := redis.NewClient(&opts)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// stop requires a clean exit after SHUTDOWN.
func (s *server) stop() {
	s.t.Helper()
	c := s.dial()
	check(s.t, c.Send("SHUTDOWN"))
	c.expectClosed()
	requireExit(s.t, s.Process, 0)
}

func requireExit(t *testing.T, p *rig.Process, want int) {
	t.Helper()
	status, err := p.Wait()
	check(t, err)
	if status != want {
		t.Fatalf("exit status %d, want %d; output:\n%s", status, want, p.Output())
	}
}

func inBothProtocols(t *testing.T, test func(t *testing.T, protocol int)) {
	t.Run("RESP2", func(t *testing.T) { test(t, 2) })
	t.Run("RESP3", func(t *testing.T) { test(t, 3) })
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mentions(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// eventually polls for something that another process does in its own time.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(rig.Patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func freePort(t *testing.T) string {
	t.Helper()
	port, err := rig.FreePort()
	check(t, err)
	return port
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func writeFile(t *testing.T, path, data string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(data), 0o600))
}
