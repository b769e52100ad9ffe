package soak

import (
	"bytes"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/s3test"
	"github.com/yoredb/yore/tests/internal/rig"
)

// An instance is a data folder, and the servers that run on it one after another.
type instance struct {
	t         *testing.T
	name      string
	abort     func() // ends the load
	maxMemory int64
	disk      disk
	bucket    *bucket // nil if there is no backup

	// mu is held from a kill until the next server answers, so no client dials a port that is no longer ours.
	mu         sync.RWMutex
	server     *rig.Server
	httpAddr   string
	generation int // the number of kills so far

	countsMu sync.Mutex
	counts   map[string]int
}

func newInstance(t *testing.T, name string, b *bucket, abort func()) *instance {
	s := &instance{t: t, name: name, bucket: b, abort: abort, counts: map[string]int{}}
	// The limits must be reached early in the run.
	s.maxMemory, s.disk.budget = 256<<10, 1<<20
	if *length >= 5*time.Minute {
		s.maxMemory, s.disk.budget = 2<<20, 4<<20
	}
	s.disk.dir = t.TempDir()
	s.begin()
	return s
}

// begin starts the first server.
func (s *instance) begin() {
	s.start()
	s.t.Cleanup(func() {
		s.server.Kill()
		if out := s.server.Output(); s.t.Failed() {
			s.t.Logf("%s: the end of the log:\n%s", s.name, out[max(0, len(out)-4000):])
		}
	})
}

func (s *instance) start() {
	for attempt := 1; ; attempt++ {
		port, err := rig.FreePort()
		if err != nil {
			s.t.Fatal(err)
		}
		args := []string{
			*binary, "serve", "--dir", s.disk.dir, "--bind", "127.0.0.1", "--http-port", port,
			"--maxmemory", strconv.FormatInt(s.maxMemory, 10), "--maxmemory-policy", "volatile-lru",
			"--history-max-bytes", strconv.FormatInt(s.disk.budget, 10),
			"--notify-keyspace-events", "Exe", "--client-output-buffer-limit", "pubsub 256kb 0 0",
		}
		if s.disk.budget != 0 && !isLong() { // the budget would not be reached in time
			args = append(args, "--history-retention", (*length / 4).Round(time.Millisecond).String())
		}
		if s.bucket != nil {
			args = append(args, s.bucket.serverFlags()...)
		}
		server, err := rig.Serve(rig.Command{Dir: s.disk.dir, Args: args})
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
	s.endIfFailed()
	s.withClient(nil, func(c *client) { c.must(c.conn.Send("SHUTDOWN")); _, _ = c.conn.Receive() })
	if status, err := s.server.Wait(); status != 0 || err != nil {
		s.failf("the shutdown ended with status %d: %v", status, err)
	}
	s.readLog()
	s.run("check", "--dir", s.disk.dir)
}

// run returns the standard output of a yore command, which must succeed.
func (s *instance) run(args ...string) []byte {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(s.t.Context(), *binary, args...)
	cmd.Env, cmd.Stderr = s3test.Env(), &complaint
	out, err := cmd.Output()
	if err != nil {
		s.failf("yore %q: %v\n%s%s", args, err, out, &complaint)
	}
	return out
}

func (s *instance) endIfFailed() {
	if s.t.Failed() {
		s.t.FailNow()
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
	needed := []string{
		"checked writes", "past answers", "changes", "evictions", "rewinds", "undos", "forgets", "saves",
		"wake-ups", "messages", "requests", "stalled clients", "sightings of compressed files",
	}
	if s.bucket == nil {
		needed = append(needed, "too old")
	} else {
		needed = append(needed, "past answers from the backup", "late-undos")
	}
	for _, what := range needed {
		if s.counts[what] == 0 {
			return fmt.Errorf("%s: no %s: %v", s.name, what, s.counts)
		}
	}
	return nil
}
