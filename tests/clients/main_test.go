//go:build external

package clients

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary   = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	useRedis = flag.Bool("redis", false, "run against redis-server instead of Yore")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary == "" && !*useRedis {
		defer rig.Provide(binary, buildYore)()
	}
	m.Run()
}

// buildYore builds in Yore's module, so that this one's versions have no say.
func buildYore(dir string) (string, error) {
	here, err := os.Getwd()
	if err != nil {
		return "", err
	}
	if err := os.Chdir("../.."); err != nil {
		return "", err
	}
	path, err := rig.Build(dir)
	return path, errors.Join(err, os.Chdir(here))
}

// A server belongs to one test, and so do the programs that it starts.
type server struct {
	*rig.Server
	t *testing.T
}

// serve starts a server with default settings, and makes the test parallel.
func serve(t *testing.T) server {
	t.Helper()
	t.Parallel()
	args := []string{*binary, "serve"}
	if *useRedis {
		args = rig.Redis()
	}
	s, err := rig.Serve(rig.Command{Args: args, Dir: t.TempDir()})
	check(t, err)
	own(t, "the server", s.Process)
	return server{s, t}
}

// own ends p with the test, and shows its output if the test has failed.
func own(t *testing.T, name string, p *rig.Process) {
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("output of %s:\n%s", name, p.Output())
		}
	})
}

func (s server) url() string { return "redis://" + s.Addr() }

// start runs a program in testdata, with the server's address in REDIS_URL and
// nothing of the caller's environment.
func (s server) start(args ...string) *rig.Process {
	s.t.Helper()
	dir, err := filepath.Abs("testdata")
	check(s.t, err)
	p, err := rig.Start(rig.Command{Args: args, Dir: dir, Env: []string{
		"REDIS_URL=" + s.url(), "PATH=/usr/bin:/bin", "HOME=" + s.t.TempDir(), "LANG=C.UTF-8",
		"NODE_PATH=/usr/share/nodejs", "PYTHONDONTWRITEBYTECODE=1", "PYTHONUNBUFFERED=1",
	}})
	check(s.t, err)
	own(s.t, strings.Join(args, " "), p)
	return p
}

// run returns the output of a program, which must succeed.
func (s server) run(args ...string) string {
	s.t.Helper()
	return s.finish(s.start(args...))
}

// stop asks a program to shut down, which it must do cleanly.
func (s server) stop(p *rig.Process) string {
	s.t.Helper()
	check(s.t, p.Signal(syscall.SIGTERM))
	return s.finish(p)
}

func (s server) finish(p *rig.Process) string {
	s.t.Helper()
	status, err := p.Wait()
	check(s.t, err)
	if status != 0 {
		s.t.Fatalf("exit status %d", status)
	}
	return p.Output()
}

// eventually polls for what another process does in its own time.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(rig.Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func receive[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(rig.Patience):
		t.Fatalf("no %T arrived", v)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func mentions(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("the output lacks %q", want)
		}
	}
}
