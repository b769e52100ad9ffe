package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"math"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// A record is a small file that is read and replaced whole.

// readRecord returns a small file, or nil if there is none.
func (d *Dir) readRecord(name string) ([]byte, error) {
	in, err := d.fs.Open(name, false)
	if err != nil {
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		return nil, err
	}
	record, err := io.ReadAll(io.NewSectionReader(in, 0, math.MaxInt64))
	return record, errors.Join(err, in.Close())
}

// writeRecord replaces a small file. The folder is not synced.
func (d *Dir) writeRecord(name string, record []byte) error {
	return d.replace(name, func(out vfs.File) error {
		_, err := out.WriteAt(record, 0)
		return errors.Join(err, out.Sync())
	})
}

// writeSealed durably replaces a record with a JSON object that ends in its checksum.
func writeSealed[T any](d *Dir, name string, object T) error {
	record, err := json.Marshal(object)
	if err != nil {
		return err
	}
	if err := d.writeRecord(name, format.SealLine(bytes.TrimSuffix(record, []byte("}")), 0)); err != nil {
		return err
	}
	return d.Sync()
}

// decodeSealed reads what writeSealed wrote, and reports whether it is sound.
func decodeSealed[T any](record []byte) (object T, ok bool) {
	_, ok = format.OpenLine(record)
	ok = ok && json.Unmarshal(record, &object) == nil
	return object, ok
}

// isMarked reports whether the folder has a file that says something by being there.
func (d *Dir) isMarked(name string) (bool, error) {
	_, err := d.fs.Identify(name)
	return err == nil, ignoreMissing(err)
}
