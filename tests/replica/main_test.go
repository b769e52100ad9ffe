package replica

import (
	"flag"
	"testing"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	seed   = flag.Uint64("seed", 1, "seed for the commands and the order of faults")
	rounds = flag.Int("rounds", 1, "times that each pair of servers goes through every fault")
)

func TestMain(m *testing.M) {
	// The tests mostly wait for the servers' timers, so more can run than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	flag.Parse()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(rig.Patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}
