package datadir

import (
	"errors"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// syncEvery is how many bytes of a streamFile may wait for a sync, so that the last is quick.
const syncEvery = 4 << 20

// A streamFile is written from start to end, over many calls. The zero value is closed.
type streamFile struct {
	out    reserveWriter
	file   vfs.File // nil unless it is open
	synced int64
}

func (f *streamFile) create(d *Dir, name string) error {
	file, err := d.fs.Create(name)
	if err == nil {
		*f = streamFile{out: *d.newReserveWriter(file), file: file}
	}
	return err
}

// IsOpen reports whether a file is being written.
func (f *streamFile) IsOpen() bool { return f.file != nil }

// Size returns how much has been written to the file that was last opened.
func (f *streamFile) Size() int64 { return f.out.written }

func (f *streamFile) Write(p []byte) (int, error) {
	n, err := f.out.Write(p)
	if err == nil && f.Size()-f.synced >= syncEvery {
		f.synced = f.Size()
		err = f.file.Sync()
	}
	return n, err
}

// Finish syncs and closes the file, if one is open.
func (f *streamFile) Finish() error {
	if f.file == nil {
		return nil
	}
	err := errors.Join(f.file.Sync(), f.file.Close())
	f.file = nil
	return err
}

// Abandon closes the file without syncing it, if one is open.
func (f *streamFile) Abandon() {
	if f.file != nil {
		_ = f.file.Close() // it is about to be removed
		f.file = nil
	}
}
