package replica

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A program is one of the two servers.
type program string

const (
	yore  program = "Yore"
	redis program = "Redis"
)

// ownDB holds the tests' own keys, apart from the workload's.
const ownDB = "3"

// A server is a process with a folder, and the test's connection to it.
type server struct {
	*rig.Server
	t       *testing.T
	program program
	command rig.Command
	conn    *wiretest.Conn
	fences  int
}

// start runs a server until the test ends.
func (p program) start(t *testing.T, flags ...string) *server {
	t.Helper()
	s := p.prepare(t, flags...)
	s.run(rig.Serve)
	return s
}

// prepare returns a server that has a folder but does not run yet.
func (p program) prepare(t *testing.T, flags ...string) *server {
	check(t, rig.TrackSources())
	args := []string{*binary, "serve"}
	if p == redis {
		args = rig.Redis("--repl-diskless-sync-delay", "0")
	}
	return &server{t: t, program: p, command: rig.Command{Args: slices.Concat(args, flags), Dir: t.TempDir()}}
}

// following returns the flags for a replica of the server on a loopback port.
func (p program) following(port string) []string {
	if p == redis {
		return []string{"--replicaof", "127.0.0.1", port}
	}
	return []string{"--replicaof", "127.0.0.1:" + port}
}

// run starts the server on its folder, with a new port.
func (s *server) run(serve func(rig.Command) (*rig.Server, error)) {
	s.t.Helper()
	process, err := serve(s.command)
	check(s.t, err)
	s.t.Cleanup(func() {
		process.Kill()
		// This is how Redis reports a command from its primary that failed.
		if out := process.Output(); strings.Contains(out, "== CRITICAL ==") || s.t.Failed() {
			s.t.Errorf("the log of %s on port %s ends:\n%s", s.program, process.Port, out[max(0, len(out)-1500):])
		}
	})
	s.Server = process
	s.conn = s.dial()
}

func (s *server) dial() *wiretest.Conn {
	s.t.Helper()
	conn, err := s.Dial()
	check(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// try returns an error reply like any other.
func (s *server) try(args ...string) wiretest.Reply {
	s.t.Helper()
	reply, err := s.conn.Do(args...)
	if err != nil {
		s.t.Fatalf("%s: %.60q: %v", s.program, args, err)
	}
	return reply
}

func (s *server) do(args ...string) wiretest.Reply {
	s.t.Helper()
	reply := s.try(args...)
	if reply.IsError() {
		s.t.Fatalf("%s: %.60q: %v", s.program, args, reply)
	}
	return reply
}

// expect runs a command whose arguments hold no spaces, and checks how its reply starts.
func (s *server) expect(command, want string) {
	s.t.Helper()
	if got := s.try(strings.Fields(command)...).String(); !strings.HasPrefix(got, want) {
		s.t.Fatalf("%s: %s = %.200s, want %s", s.program, command, got, want)
	}
}

func (s *server) info(field string) string {
	s.t.Helper()
	return rig.InfoField(s.do("INFO").Text, field)
}

func (s *server) awaitLink() {
	s.t.Helper()
	eventually(s.t, string(s.program)+" has a link to its primary", func() bool { return s.info("master_link_status") == "up" })
}

// catchUp waits until s has all that the primary has written. It goes by a key, and so does not
// rely on the offsets that are under test. Both connections are left in ownDB.
func (s *server) catchUp(primary *server) {
	s.t.Helper()
	primary.fences++
	fence := primary.Port + "-" + strconv.Itoa(primary.fences)
	primary.do("SELECT", ownDB)
	primary.do("SET", "fence", fence)
	eventually(s.t, string(s.program)+" has caught up", func() bool {
		return !s.try("SELECT", ownDB).IsError() && s.try("GET", "fence").Text == fence
	})
	s.awaitLink() // a full copy may bring the key before the others
}
