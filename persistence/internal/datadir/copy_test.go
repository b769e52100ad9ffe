package datadir

import (
	"testing"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// Whatever incoming.json lists, finishing the copy leaves alone the files that are no part of the history.
func FuzzManifest(f *testing.F) {
	f.Add([]byte(`{"files":[{"name":"` + SegmentName(1) + `","size":1}],"spent":1,"format":2,"backup":{"backup":"b"}}`))
	f.Add([]byte(`{"files":[{"name":"notes"}]}`))
	f.Fuzz(func(t *testing.T, manifest []byte) {
		disk := vfs.NewMem()
		d, err := Open(disk, "data", true, nil)
		if err != nil {
			t.Fatal(err)
		}
		disk.SetFile(manifestName, manifest)
		disk.SetFile(incomingPrefix+SegmentName(1), []byte("new"))
		disk.SetFile("notes", []byte("kept"))
		err = d.FinishCopy()
		if files := disk.Files(); string(files["notes"]) != "kept" || err == nil && files[manifestName] != nil {
			t.Errorf("got %v, and the files %q", err, files)
		}
	})
}
