package datadir

import (
	"path/filepath"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
)

// A backup or another node chooses these names, so none that is accepted may lead out of the folder.
func FuzzName(f *testing.F) {
	moved := originPrefix(commit.Origin{Move: 1, Stream: 2, Part: 3})
	for _, name := range []string{SegmentName(1), snapshotName(1) + compressedSuffix, moved + SegmentName(1), "../" + SegmentName(1)} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if _, ok := ParseName(name); ok && (!filepath.IsLocal(name) || filepath.Base(name) != name) {
			t.Errorf("accepted %q", name)
		}
	})
}
