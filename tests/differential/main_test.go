//go:build tools

package differential

import (
	"flag"
	"strconv"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary       = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	seed         = flag.Uint64("seed", 1, "seed for the random commands")
	steps        = flag.Int("steps", 10_000, "commands to send in each protocol")
	onlyFamilies = flag.String("families", "", "comma-separated families to draw from (default: all)")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
}

// startServers runs an empty Redis and an empty Yore until the test ends.
func startServers(t *testing.T) (redis, yore *rig.Server) {
	t.Helper()
	if err := rig.TrackSources(); err != nil {
		t.Fatal(err)
	}
	start := func(args ...string) *rig.Server {
		s, err := rig.Serve(rig.Command{Args: args, Dir: t.TempDir()})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			s.Kill()
			if t.Failed() && args[0] == *binary {
				t.Logf("Yore's output:\n%s", s.Output())
			}
		})
		return s
	}
	return start(rig.Redis()...), start(*binary, "serve")
}

// A peer is a connection that ends the test if it breaks.
type peer struct {
	t    *testing.T
	conn *wiretest.Conn
}

func connect(t *testing.T, s *rig.Server, protocol int) peer {
	t.Helper()
	conn, err := s.Dial()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	p := peer{t, conn}
	p.must("HELLO", strconv.Itoa(protocol))
	return p
}

func (p peer) do(args ...string) wiretest.Reply {
	reply, err := p.conn.Do(args...)
	if err != nil {
		p.t.Fatalf("-seed %d: %.60q: %v", *seed, args, err)
	}
	return reply
}

// must is do for a command that has no reason to fail.
func (p peer) must(args ...string) wiretest.Reply {
	reply := p.do(args...)
	if reply.IsError() {
		p.t.Fatalf("-seed %d: %.60q: %v", *seed, args, reply)
	}
	return reply
}
