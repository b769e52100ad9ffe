package datadir

import (
	"testing"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// eagerEraser removes a file's index just before each opening of it, unless a build holds it off.
type eagerEraser struct {
	vfs.Dir
	file *File
}

func (e eagerEraser) Open(name string, write bool) (vfs.File, error) {
	if name == e.file.IndexName() && e.file.building.TryLock() {
		e.file.building.Unlock()
		if err := e.file.removeIndexForErasure(); err != nil {
			return nil, err
		}
	}
	return e.Dir.Open(name, write)
}

func TestErasureCannotRemoveAnIndexThatAReaderHasJustBuilt(t *testing.T) {
	d, err := Open(vfs.NewMem(), "data", true, nil)
	if err != nil {
		t.Fatal(err)
	}
	f, err := d.CreateSegment(1, nil)
	if err != nil {
		t.Fatal(err)
	}
	d.fs = eagerEraser{d.fs, f}
	if _, _, err := f.Postings(); err != nil {
		t.Fatal(err)
	}
}

func TestADamagedIndexIsNotLeftOpen(t *testing.T) {
	disk := vfs.NewMem()
	d, err := Open(disk, "data", true, nil)
	if err != nil {
		t.Fatal(err)
	}
	f, err := d.CreateSegment(1, nil)
	if err != nil {
		t.Fatal(err)
	}
	disk.SetFile(f.IndexName(), make([]byte, 100))
	f.indexSize.Store(100)
	for range 3 {
		f.MayChange(0, 0)
	}
	if len(f.handles) > 0 {
		t.Errorf("it is open %d times", len(f.handles))
	}
}
