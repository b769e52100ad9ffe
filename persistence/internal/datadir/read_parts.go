package datadir

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/segment"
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

// CommitsAround returns the times of a segment's last commit at or before t, and of its first
// commit after t. Each is 0 if there is no such commit.
func (f *File) CommitsAround(t int64) (before, after int64, err error) {
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return 0, 0, err
	}
	offset := int64(segment.HeaderSize)
	if t > f.Time {
		if offset, err = frames.Before(t); err != nil {
			return 0, 0, f.Locate(err)
		}
	}
	for offset < frames.Size {
		frame, err := frames.Frame(offset)
		switch {
		case err != nil:
			return 0, 0, f.Locate(err)
		case frame.Kind == segment.Synced:
		case frame.Time > t:
			return before, frame.Time, nil
		default:
			before = frame.Time
		}
		offset = frame.Next()
	}
	return before, 0, nil
}
