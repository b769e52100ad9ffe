//go:build external

package differential

import (
	"flag"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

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

// weightedGenerators returns the generators of the families that the flag chose.
func weightedGenerators(t *testing.T) []generator {
	if *onlyFamilies == "" {
		return generatorsOf(t, slices.Sorted(maps.Keys(families)))
	}
	return generatorsOf(t, strings.Split(*onlyFamilies, ","))
}
