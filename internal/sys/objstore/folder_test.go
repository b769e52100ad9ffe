package objstore_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
)

func TestFolderConditionsHoldBetweenProcesses(t *testing.T) {
	const variable = "OBJSTORE_TEST_FOLDER"
	if root := os.Getenv(variable); root != "" {
		want(t, increment(t.Context(), objstore.Retrying(objstore.NewFolder(root), objstore.Policy{}), 40), nil)
		return
	}
	root := t.TempDir()
	var writers []*exec.Cmd
	for range 3 {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
		cmd.Env, cmd.Stderr = []string{variable + "=" + root}, os.Stderr
		want(t, cmd.Start(), nil)
		writers = append(writers, cmd)
	}
	for _, cmd := range writers {
		want(t, cmd.Wait(), nil)
	}
	wantCounter(t, objstore.NewFolder(root), 120)
}

// wantPaths checks all that is below root, and that it is private.
func wantPaths(t *testing.T, root string, paths ...string) {
	t.Helper()
	var got []string
	want(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		want(t, err, nil)
		info, err := entry.Info()
		if err == nil && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		got = append(got, path)
		return err
	}), nil)
	if !slices.Equal(got[1:], paths) {
		t.Fatalf("the folder has %q, want %q", got[1:], paths)
	}
}

func TestFolderLeavesNothingBehind(t *testing.T) {
	root := filepath.Join(t.TempDir(), "backup")
	s := objstore.NewFolder(root)
	wantNames(t, s, "", "")
	if _, err := os.Stat(root); err == nil {
		t.Fatal("a read made the folder")
	}
	put(t, s, "tail/run/1", "x", objstore.IfAbsent)
	_, err := s.Put(t.Context(), "tail/run/1", nil, objstore.IfAbsent)
	want(t, err, objstore.ErrConflict)
	wantPaths(t, root, ".lock", ".uploads", "tail", "tail/run", "tail/run/1")

	for name, age := range map[string]time.Duration{"abandoned": time.Hour, "running": -time.Hour} {
		path := filepath.Join(root, ".uploads", name)
		want(t, os.WriteFile(path, nil, 0o600), nil)
		want(t, os.Chtimes(path, time.Time{}, time.Now().Add(-age)), nil)
	}
	wantNames(t, s, "", "", "tail/run/1")
	want(t, s.Delete(t.Context(), "tail/run/1"), nil)
	wantPaths(t, root, ".lock", ".uploads", ".uploads/running")
}

func TestFolderThatIsAFileIsRefused(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows reports a path through a file as missing")
	}
	root := filepath.Join(t.TempDir(), "file")
	want(t, os.WriteFile(root, nil, 0o600), nil)
	for _, err := range tryEach(t.Context(), objstore.NewFolder(root)) {
		want(t, err, objstore.ErrRefused)
	}
}
