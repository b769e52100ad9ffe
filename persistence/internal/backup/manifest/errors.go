package manifest

import (
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/text/timespec"
)

var (
	// ErrNoBackup says that a bucket has no manifest.
	ErrNoBackup = errors.New("there is no backup")
	// ErrNothingToRestore says that no snapshot of a shard has been uploaded.
	ErrNothingToRestore = errors.New("the backup has no complete snapshot yet")
	// ErrSwept refuses an Edit that adds an object which may have been deleted as an orphan. Upload it again.
	ErrSwept = errors.New("an upload began before the last search for unused objects, and must be repeated")
	// ErrPieceTaken says that another writer has written a piece with that number, or has closed the run.
	ErrPieceTaken = errors.New("another server has taken over the backup")
)

// A DamageError names an object that is missing, or is not as it was written. Unless the object is
// the root, a writer may have replaced it: load the manifest again before believing the error.
type DamageError struct {
	Object string
	Reason string
}

const missing = "it is missing"

func (e *DamageError) Error() string { return "in the backup, " + e.Finding() }

// Finding names the object, and says what is wrong with it.
func (e *DamageError) Finding() string {
	if e.IsMissing() {
		return e.Object + " is missing"
	}
	return e.Object + " is damaged: " + e.Reason
}

// IsMissing reports whether the object is not there at all.
func (e *DamageError) IsMissing() bool { return e.Reason == missing }

// AsDamage returns the DamageError in err, or nil.
func AsDamage(err error) *DamageError {
	damage, _ := errors.AsType[*DamageError](err)
	return damage
}

// AllDamage returns every DamageError in an error from Load or Salvage.
func AllDamage(err error) (all []*DamageError) {
	var joined interface{ Unwrap() []error }
	if errors.As(err, &joined) {
		for _, err := range joined.Unwrap() {
			all = append(all, AllDamage(err)...)
		}
	} else if damage := AsDamage(err); damage != nil {
		all = append(all, damage)
	}
	return all
}

// readFailure turns the store's answers about an object that must exist into damage. err may be nil.
func readFailure(object string, err error) error {
	switch {
	case errors.Is(err, objstore.ErrNotFound):
		return &DamageError{object, missing}
	case errors.Is(err, objstore.ErrTooShort):
		return &DamageError{object, "it is cut short"}
	}
	return err
}

// A GapError refuses a time that the backup does not cover.
type GapError struct {
	At int64
	// Before and After are the nearest times that can be restored. Before is 0 if At is too old,
	// and After is 0 if retention has removed what followed.
	Before, After int64
}

func (e *GapError) Error() string {
	if e.After == 0 {
		return fmt.Sprintf("backup-retention has removed %s from the backup", timespec.Format(e.At))
	}
	if e.Before == 0 {
		return fmt.Sprintf("%s is before the start of the backup, %s", timespec.Format(e.At), timespec.Format(e.After))
	}
	return fmt.Sprintf("the backup has a gap at %s; the nearest times that it has are %s and %s",
		timespec.Format(e.At), timespec.Format(e.Before), timespec.Format(e.After))
}
