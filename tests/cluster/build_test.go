//go:build unix

package cluster

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// An edit puts one text in place of another, in a file of the module.
type edit struct{ file, from, to string }

// buildWith builds a binary from edited sources.
func buildWith(t *testing.T, edits ...edit) (program string) {
	t.Helper()
	program, err := buildEdited(t.TempDir(), edits...)
	must(t, err)
	return program
}

// faultyBinary returns a binary that obeys faultydisk.Set.
func faultyBinary(t *testing.T) (program string) {
	t.Helper()
	program, err := buildFaulty()
	must(t, err)
	return program
}

var buildFaulty = sync.OnceValues(func() (string, error) {
	return buildEdited(scratch,
		edit{"server/server.go", "machine.Real()", "faultydisk.Machine()"},
		edit{"server/server.go", "import (\n", "import (\n\t\"github.com/yoredb/yore/internal/testutil/faultydisk\"\n"})
})

func buildEdited(dir string, edits ...edit) (program string, err error) {
	edited := map[string]string{} // by the path of the original
	for i, e := range edits {
		original, err := filepath.Abs(filepath.Join("..", "..", e.file))
		if err != nil {
			return "", err
		}
		next := filepath.Join(dir, fmt.Sprint("edit", i, ".go"))
		if err := e.apply(cmp.Or(edited[original], original), next); err != nil {
			return "", err
		}
		edited[original] = next
	}
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "yore")
	plan, err := json.Marshal(map[string]any{"Replace": edited})
	if err = errors.Join(err, os.WriteFile(overlay, plan, 0o600)); err != nil {
		return "", err
	}
	out, err := exec.Command("go", "build", "-pgo=off", "-ldflags=-s -w", "-overlay", overlay, "-o", program, "github.com/yoredb/yore/cmd/yore").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return program, nil
}

func (e edit) apply(in, out string) error {
	source, err := os.ReadFile(in)
	if err != nil {
		return err
	}
	if count := strings.Count(string(source), e.from); count != 1 {
		return fmt.Errorf("%s has %q %d times, want once", e.file, e.from, count)
	}
	return os.WriteFile(out, []byte(strings.Replace(string(source), e.from, e.to, 1)), 0o600)
}
