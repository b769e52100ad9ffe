package tests

import (
	"flag"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

var (
	binary = flag.String("binary", "", "absolute path of a yore binary to test, instead of building one")
	seed   = flag.Uint64("seed", 1, "seed for the moments of the kills")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary == "" {
		defer rig.Provide(binary, rig.Build)()
	}
	m.Run()
}
