package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

// Build compiles the yore command into dir and returns the binary's path. The
// working directory must be inside the module. It leaves out the profile, which
// would have every package compiled a second time.
func Build(dir string) (string, error) { return build(".", dir, "-pgo=off") }

// BuildAsShipped is Build with the profile.
func BuildAsShipped(dir string) (string, error) { return build(".", dir, "-pgo=auto") }

// build compiles the module that the folder source is in.
func build(source, dir, pgo string) (string, error) {
	binary := filepath.Join(dir, "yore")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	// As in a release, there are no debugging symbols, which take a third of the time to link.
	out, err := exec.Command("go", "build", "-C", source, pgo, "-ldflags=-s -w", "-o", binary, "github.com/yoredb/yore/cmd/yore").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build yore: %w\n%s", err, out)
	}
	return binary, nil
}

// Provide is for a TestMain. It sets binary to what build makes in a temporary
// folder, or panics, and returns a function that removes the folder.
func Provide(binary *string, build func(dir string) (string, error)) (remove func()) {
	dir, err := os.MkdirTemp("", "yore-tests-")
	remove = func() { _ = os.RemoveAll(dir) }
	if err == nil {
		*binary, err = build(dir)
	}
	if err != nil {
		remove()
		panic(fmt.Sprintf("no binary to test: %v", err))
	}
	return remove
}

// TrackSources lists the module's folders. Go's test cache knows nothing of a
// binary that a test builds, but does watch what a running test opens: calling
// this from a test keeps a stale pass from being reused after the server changes.
var TrackSources = sync.OnceValue(func() error {
	root, err := moduleRoot()
	if err != nil {
		return err
	}
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() && path != root && strings.HasPrefix(d.Name(), ".") {
			return fs.SkipDir
		}
		return nil
	})
})

func moduleRoot() (string, error) {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("find the module: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(out))), nil
}
