package history

import (
	"context"
	"fmt"
)

// A GapError refuses a read that needs commits which neither the folder nor its backup has.
type GapError struct {
	// From and To are the last time that can be read before the gap, and the first after it.
	From, To int64
}

func (e *GapError) Error() string {
	return fmt.Sprintf("history has a gap from %s to %s: ask for times on one side of it", formatTime(e.From), formatTime(e.To))
}

// An UnsearchedError ends a Quick read where only a search of every segment in the backup could tell
// whether the key has older versions.
type UnsearchedError struct {
	Before   int64
	Segments int
}

func (e *UnsearchedError) Error() string {
	return fmt.Sprintf("the key was absent at %s, and the backup's %d segments before then were not searched: give FROM to search them", formatTime(e.Before), e.Segments)
}

// A BackupError reports that a read needed the backup, and could not read it.
type BackupError struct {
	LocalHorizon int64 // reads from this time on need no backup
	Err          error
}

func (e *BackupError) Error() string {
	return fmt.Sprintf("history before %s is in the backup, which cannot be read: %v", formatTime(e.LocalHorizon), e.Err)
}

func (e *BackupError) Unwrap() error { return e.Err }

// A LockedError refuses to read the backup for a caller that holds locks of the store.
type LockedError struct {
	LocalHorizon int64
}

func (e *LockedError) Error() string {
	return fmt.Sprintf("history before %s is in the backup, which a transaction or script does not wait for: give a later time, or send the command by itself",
		formatTime(e.LocalHorizon))
}

type lockedKey struct{}

// Locked marks the context of a caller that holds locks of the store. Its reads make no request to
// the backup, and give a *LockedError if they would need one.
func Locked(ctx context.Context) context.Context { return context.WithValue(ctx, lockedKey{}, true) }

// IsLocked reports whether a context comes from Locked.
func IsLocked(ctx context.Context) bool { return ctx.Value(lockedKey{}) != nil }
