package history

import (
	"bytes"
)

// A Cursor is a place in the log. Cursor{Time: t} is just after time t.
type Cursor struct {
	// Time is that of the last commit that has been read: all of it, or if
	// Chunks is not 0, only that many of its chunks.
	Time   int64
	Chunks int64
	// Offset is where the last frame that was read lies in its segment. It only
	// saves a search, and is checked before it is trusted.
	Offset int64
}

// A Feed asks for a page of a database's changes.
type Feed struct {
	// After is where to start. A Time of 0 is the horizon.
	After Cursor
	// Count is how many events are enough. The page goes on to the end of a commit.
	Count int
	// MaxBytes, if set, ends a page well short of that size, and refuses one that cannot end in time.
	MaxBytes int
	// Match picks keys; nil picks all. It is not asked about events with no key.
	Match      func(key []byte) bool
	WithValues bool
	// Slots keeps the feed to the keys of some hash slots, in whole ranges of 128, as in
	// "0-127,512-1023". Empty means all.
	Slots string
}

// A Cause says why an Event happened.
type Cause uint8

// The causes.
const (
	Written   Cause = iota // a command changed or deleted the key
	Expired                // Version and Deadline are those that expired
	Evicted                // Version is the one that was evicted
	Flushed                // the database was emptied; there is no key
	Forgotten              // Forget took the key; once it is erased, only KeyHash names it
)

// An Event is one command's change to one key. Several commands of one commit give
// the same key the same version.
type Event struct {
	Revision
	Cause   Cause
	Key     []byte // nil if there is none
	KeyHash uint64 // with Forgotten: the XXH3 hash of the key
	// Slots is set in a flush that emptied only these of the feed's slots, because the
	// others were on another shard then.
	Slots string
}

// Continues reports whether e and the event before it are both writes to the same key.
func (e *Event) Continues(before *Event) bool {
	return e.Cause == Written && before.Cause == Written && !e.Deleted && !before.Deleted && bytes.Equal(e.Key, before.Key)
}
