package soak

import (
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// An instance is a data folder, and the servers that run on it one after another.
type instance struct {
	t         *testing.T
	name      string
	abort     func() // ends the load
	maxMemory int64
	disk      disk

	// mu is held from a kill until the next server answers, so no client dials a port that is no longer ours.
	mu         sync.RWMutex
	server     *rig.Server
	httpAddr   string
	generation int // the number of kills so far

	countsMu sync.Mutex
	counts   map[string]int
}

func newInstance(t *testing.T, name string, abort func()) *instance {
	s := &instance{t: t, name: name, abort: abort, counts: map[string]int{}}
	// The limits must be reached early in the run.
	s.maxMemory, s.disk.budget = 256<<10, 1<<20
	if *length >= 5*time.Minute {
		s.maxMemory, s.disk.budget = 2<<20, 32<<20
	}
	s.disk.dir = t.TempDir()
	s.start()
	t.Cleanup(func() {
		s.server.Kill()
		if out := s.server.Output(); t.Failed() {
			t.Logf("%s: the end of the log:\n%s", name, out[max(0, len(out)-4000):])
		}
	})
	return s
}

func (s *instance) start() {
	for attempt := 1; ; attempt++ {
		port, err := rig.FreePort()
		if err != nil {
			s.t.Fatal(err)
		}
		server, err := rig.Serve(rig.Command{Dir: s.disk.dir, Args: []string{
			*binary, "serve", "--dir", s.disk.dir, "--bind", "127.0.0.1", "--http-port", port,
			"--maxmemory", strconv.FormatInt(s.maxMemory, 10), "--maxmemory-policy", "volatile-lru",
			"--history-max-bytes", strconv.FormatInt(s.disk.budget, 10),
			"--notify-keyspace-events", "Exe", "--client-output-buffer-limit", "pubsub 256kb 0 0",
		}})
		if err == nil {
			s.server, s.httpAddr = server, net.JoinHostPort("127.0.0.1", port)
			return
		}
		if attempt == 3 || !strings.Contains(err.Error(), "in use") {
			s.t.Fatalf("%s: after %d kills: %v", s.name, s.generation, err)
		}
	}
}

var errorLogLine = regexp.MustCompile(`(?m)^.*(panic|fatal error|ERROR).*$`)

// readLog fails if the server, which has ended, logged an error or a panic.
func (s *instance) readLog() {
	if line := errorLogLine.FindString(s.server.Output()); line != "" {
		s.failf("the server logged: %s", line)
	}
}

func (s *instance) restart() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.server.Kill()
	s.generation++
	s.readLog()
	s.start()
}

// close shuts the server down and checks its folder.
func (s *instance) close() {
	s.withClient(nil, func(c *client) { c.must(c.conn.Send("SHUTDOWN")); _, _ = c.conn.Receive() })
	if status, err := s.server.Wait(); status != 0 || err != nil {
		s.failf("the shutdown ended with status %d: %v", status, err)
	}
	s.readLog()
	check := exec.Command(*binary, "check", "--dir", s.disk.dir)
	check.Env = []string{}
	if out, err := check.CombinedOutput(); err != nil {
		s.failf("yore check: %v\n%s", err, out)
	}
}

func (s *instance) failf(format string, args ...any) {
	s.t.Errorf("%s: %s", s.name, fmt.Sprintf(format, args...))
	s.abort()
}

func (s *instance) count(what string, n int) {
	s.countsMu.Lock()
	defer s.countsMu.Unlock()
	s.counts[what] += n
}

// checkCoverage keeps a run from passing because it never got to what it checks.
func (s *instance) checkCoverage() error {
	s.countsMu.Lock()
	defer s.countsMu.Unlock()
	for _, what := range []string{
		"checked writes", "past answers", "too old", "changes", "evictions", "rewinds", "forgets", "saves",
		"wake-ups", "messages", "requests", "stalled clients",
	} {
		if s.counts[what] == 0 {
			return fmt.Errorf("%s: no %s: %v", s.name, what, s.counts)
		}
	}
	return nil
}
