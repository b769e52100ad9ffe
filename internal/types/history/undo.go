package history

import "math/bits"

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
	// Part, unless it is 0, limits a dry run to those keys, or to the first of them that fit in
	// PartMemory. A single key may take more. Undone.Next goes on from there.
	Part       KeyPart
	PartMemory int64
}

// A KeyPart is the keys whose hashes start with some bits. It is a 1 followed by those bits.
//
//	1  all keys      2, 3  their halves      4, 5  the halves of 2
type KeyPart uint64

// AllKeys is the first KeyPart of a walk.
const AllKeys KeyPart = 1

// Has reports whether the part has the key of a hash.
func (p KeyPart) Has(hash uint64) bool {
	depth := bits.Len64(uint64(p)) - 1
	return 1<<depth|hash>>(64-depth) == uint64(p)
}

// FirstHalf returns 0 if the part cannot be split.
func (p KeyPart) FirstHalf() KeyPart {
	if p >= 1<<61 {
		return 0
	}
	return 2 * p
}

// Next returns the part that follows, or 0 after the last. It is as large as p, or if wider, twice as large where it can be.
func (p KeyPart) Next(wider bool) KeyPart {
	switch next := p + 1; {
	case next&p == 0:
		return 0
	case wider && next%2 == 0:
		return next / 2
	default:
		return next
	}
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
	Before         int64   // a time before the undo's commit, and at or after every earlier one
	Next           KeyPart // see Undo.Part; 0 if no keys are left
}

// Add joins the dry run of the next part to those before it.
func (u *Undone) Add(part *Undone) {
	u.Keys, u.Conflicts, u.Before, u.Next = u.Keys+part.Keys, u.Conflicts+part.Conflicts, part.Before, part.Next
	u.FirstConflicts = append(u.FirstConflicts, part.FirstConflicts[:min(len(part.FirstConflicts), MaxConflicts-len(u.FirstConflicts))]...)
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
