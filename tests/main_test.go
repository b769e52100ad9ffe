package tests

import (
	"flag"
	"fmt"
	"os"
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
		dir, err := os.MkdirTemp("", "yore-tests-")
		if err == nil {
			defer func() { _ = os.RemoveAll(dir) }()
			*binary, err = rig.Build(dir)
		}
		if err != nil {
			panic(fmt.Sprintf("no binary to test: %v", err))
		}
	}
	m.Run()
}
