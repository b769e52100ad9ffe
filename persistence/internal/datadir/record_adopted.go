package datadir

import (
	"errors"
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
	if err := d.RemoveLeftovers(inv); err != nil {
		return err
	}
	return d.writeRecord(adoptedName, record)
}

// ReadAdopted returns the record that BeginAdoption wrote, or nil.
func (d *Dir) ReadAdopted() ([]byte, error) { return d.readRecord(adoptedName) }
