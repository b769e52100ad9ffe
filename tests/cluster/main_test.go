//go:build unix

package cluster

import (
	"flag"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	seed   = flag.Uint64("seed", 1, "seed for the workload and the faults")
	long   = flag.Bool("long", false, "run every fault at every step, and for longer, with a backup and UNDO")
	most   = flag.Int("rounds", 0, "with -long, the most rounds of faults in a test; 0 means all")
)

// scratch is a folder that outlasts every test.
var scratch string

func TestMain(m *testing.M) {
	flag.Parse()
	logging.Disable()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	defer rig.Provide(&scratch, func(dir string) (string, error) { return dir, nil })()
	m.Run()
}

// roundsOf returns how many rounds of faults a test has: few, or with -long, many.
func roundsOf(few, many int) int {
	switch {
	case !*long:
		return few
	case *most > 0:
		return min(*most, many)
	}
	return many
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually calls try until it succeeds.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	if err := within(rig.Patience, try); err != nil {
		t.Fatalf("after %v: %v", rig.Patience, err)
	}
}

// within calls try until it succeeds, or returns its last error when the time is up.
func within(limit time.Duration, try func() error) error {
	for deadline := time.Now().Add(limit); ; time.Sleep(20 * time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
