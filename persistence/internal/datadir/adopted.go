package datadir

import (
	"errors"
	"io"
	"io/fs"
	"math"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// adoptedName is the file that describes the Redis files that the first snapshot was made from.
const adoptedName = "adopted.json"

// IsNew reports whether the folder holds nothing of a store, apart from temporary files.
func (d *Dir) IsNew() (bool, error) {
	inv, err := d.Inventory()
	if errors.Is(err, errCopyUnfinished) || errors.Is(err, errRestoreUnfinished) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return len(inv.Snapshots) == 0 && len(inv.Segments) == 0 && !inv.HasState, nil
}

// BeginAdoption frees the space that an interrupted adoption took, and writes the record of this one.
// The record counts only once there is a snapshot.
func (d *Dir) BeginAdoption(record []byte) error {
	inv, err := d.Inventory()
	if err != nil {
		return err
	}
	if err := d.RemoveLitter(inv); err != nil {
		return err
	}
	return d.writeRecord(adoptedName, record)
}

// writeRecord replaces a small file. The folder is not synced.
func (d *Dir) writeRecord(name string, record []byte) error {
	return d.replace(name, func(out vfs.File) error {
		_, err := out.WriteAt(record, 0)
		return errors.Join(err, out.Sync())
	})
}

// ReadAdopted returns the record that BeginAdoption wrote, or nil.
func (d *Dir) ReadAdopted() ([]byte, error) { return d.readRecord(adoptedName) }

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
