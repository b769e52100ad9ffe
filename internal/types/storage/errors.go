package storage

import (
	"errors"
	"fmt"
)

var (
	// ErrNoHistory refuses a read of the past under NoHistory or NoLog.
	ErrNoHistory = errors.New("history is off")
	// ErrPageTooLarge refuses a page of history whose values pass 1 GB, or the size that was asked for.
	ErrPageTooLarge = errors.New("the values in this page of history are too large")
	// ErrSaving refuses a save while another that was asked for is running.
	ErrSaving = errors.New("a save is already in progress")
	// ErrNoSave refuses Load when nothing has been saved.
	ErrNoSave = errors.New("there is no saved snapshot")
)

// A WriteError reports a write that the disk could not take. Unless Unknown is
// set, the write did not happen.
type WriteError struct {
	Err error
	// Unknown says that the write is gone from memory but may have reached
	// the log, and so may be back after a restart.
	Unknown bool
	// Final says that writes stay refused until a restart.
	Final bool
}

func (e *WriteError) Error() string {
	switch {
	case e.Unknown:
		return fmt.Sprintf("the outcome of this write is unknown: %v. Check the disk, then restart", e.Err)
	case e.Final:
		return fmt.Sprintf("writes are refused: %v. Check the disk, then restart", e.Err)
	}
	return fmt.Sprintf("writes are refused: %v. They resume when the log can be written again", e.Err)
}

func (e *WriteError) Unwrap() error { return e.Err }

// A DamageError reports a file that is not as it was written.
type DamageError struct {
	File   string
	Offset int64
	Reason string

	Dir string // the data folder
}

// Finding says where the damage is, without the advice that Error adds.
func (e *DamageError) Finding() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.File, e.Offset, e.Reason)
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s. Copy the folder, then run `yore check --repair --dir %s` to set the damaged data aside", e.Finding(), e.Dir)
}
