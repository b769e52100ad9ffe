package datadir

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/format"
)

// The methods here serve a backup, which copies a file a part at a time. The caller must hold a
// FileSet that lists the file.

// ReadStored fills p from the file as it is on the disk.
func (f *File) ReadStored(p []byte, offset int64) error {
	data, err := f.storedBytes()
	if err != nil {
		return err
	}
	return f.Locate(format.ReadFull(data, p, offset))
}

// ReadPlain fills p from the file's contents, whether it is compressed or not.
func (f *File) ReadPlain(p []byte, offset int64) error {
	data, err := f.contents()
	if err != nil {
		return err
	}
	return f.Locate(format.ReadFull(data, p, offset))
}

// IndexSize returns the length of the index file, or 0 if there is none.
func (f *File) IndexSize() int64 { return f.indexSize.Load() }

// ReadIndex fills p from the index file.
func (f *File) ReadIndex(p []byte, offset int64) error {
	in, err := f.dir.fs.Open(f.IndexName(), false)
	if err != nil {
		return err
	}
	return errors.Join(f.dir.locate(f.IndexName(), format.ReadFull(in, p, offset)), in.Close())
}
