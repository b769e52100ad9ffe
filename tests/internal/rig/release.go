package rig

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// format1Release is the commit of the last release that knew only storage format 1.
const format1Release = "75e471b"

// BuildFormat1Release is Build for that release, whose source it takes from the repository's history.
func BuildFormat1Release(dir string) (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	var complaint bytes.Buffer
	git := exec.Command("git", "-C", root, "archive", "--format=zip", "-0", format1Release)
	git.Stderr = &complaint
	archive, err := git.Output()
	if err != nil {
		return "", fmt.Errorf("read commit %s, which needs git and a clone that is not shallow: %w\n%s", format1Release, err, &complaint)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return "", err
	}
	source := filepath.Join(dir, "source")
	if err := os.CopyFS(source, files); err != nil {
		return "", err
	}
	return build(source, dir, "-pgo=off")
}
