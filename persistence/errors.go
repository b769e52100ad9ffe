package persistence

import (
	"errors"
	"io/fs"

	"github.com/yoredb/yore/internal/types/storage"
)

func isDamage(err error) bool {
	_, ok := errors.AsType[*storage.DamageError](err)
	return ok
}

// ignoreMissing treats the removal of a file that is not there as done.
func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

var (
	errSaveMissed = errors.New("this node has not written the snapshot of the last SAVE: wait if it is saving, or fail over to another node")
	errDiskFull   = errors.New("the disk is full")
)
