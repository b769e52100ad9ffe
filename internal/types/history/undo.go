package history

// An Undo asks for the selected writes after From and up to To to be taken back.
type Undo struct {
	From, To int64 // as for GetAt
	Selector
	OnConflict OnConflict
	DryRun     bool // only count
	// MaxMemory lowers the bound on what the undo holds, unless it is 0.
	MaxMemory int64
	// EachWrite, which needs DryRun, is given every key that would change. It may keep the bytes.
	EachWrite func(*UndoWrite) error
}

// An UndoWrite is a key as it is, and as an undo would leave it.
type UndoWrite struct {
	Key           []byte
	Before, After KeyState
	// Marker is a string to set the key to first, in the same transaction. A later undo then knows
	// what this one took back.
	Marker []byte
}

// OnConflict says what an undo does with an element that a kept write has changed since.
type OnConflict uint8

// The ways to treat a conflict.
const (
	Skip  OnConflict = iota // leave the element alone
	Force                   // put its earlier value back all the same
	Abort                   // change nothing at all
)

// MaxConflicts is how many conflicts an undo describes.
const MaxConflicts = 100

// Undone is what an undo did, or would do.
type Undone struct {
	Keys           int64 // changed
	Conflicts      int64 // keys that had one
	FirstConflicts []Conflict
	Before         int64 // a time before the undo's commit, and at or after every earlier one
}

// A Conflict is a write that stands in the way of an undo.
type Conflict struct {
	Key             []byte
	Element         []byte // nil for the whole key
	Client, Command string
	Time            int64
	Reason          string
}

// A ConflictError reports the first conflict of an undo with Abort.
type ConflictError struct{ Conflict }

func (e *ConflictError) Error() string { return "the undo met a conflict: " + e.Reason }
