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
	long   = flag.Bool("long", false, "run every fault at every step, and for longer")
)

func TestMain(m *testing.M) {
	flag.Parse()
	logging.Disable()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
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
	for deadline := time.Now().Add(rig.Patience); ; time.Sleep(20 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", rig.Patience, err)
		}
	}
}
