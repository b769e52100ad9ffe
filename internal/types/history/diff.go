package history

import (
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
)

// ErrBackwardWindow refuses a diff whose times are in the wrong order.
var ErrBackwardWindow = errors.New("the first time is after the second")

// A DiffCursor is the two times of a diff, and how far its keys have been listed.
type DiffCursor struct {
	From, To int64 // 0 is the horizon
	// End is the last commit that the diff sees, so that a time in the future means the same on
	// every page. It is 0 before the first page.
	End int64
	// Key is where the page starts. Keys come in the order of their bytes.
	Key string
}

// A Diff asks for a page of the keys that differ between two times.
type Diff struct {
	DiffCursor
	Match []byte // a pattern as KEYS takes; nil for every key
	// Readable picks the keys that the caller may see; nil picks all.
	Readable   func(key []byte) bool
	Count      int // the most keys in the page
	WithValues bool
	// MaxBytes, if set, ends a page well short of that size, and refuses a key whose values pass it.
	MaxBytes int
}

// A KeyDiff is a key whose type, value or deadline differs between two times.
type KeyDiff struct {
	Key           []byte
	Before, After KeyState
}

// A KeyState is a key at one time. Its Kind is kv.None if the key was absent. Deadline and Value
// are set only if values were asked for. A collection's Value is its whole encoding.
type KeyState struct {
	Kind     kv.Kind
	Deadline int64
	Value    []byte
}
