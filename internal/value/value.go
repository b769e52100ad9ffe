// Package value is what the store and the collection types agree on. Each type
// is a package below this one, and knows nothing of keys, versions or files.
//
// A collection has three encodings, all of them the type's own business:
//
//   - whole: all of it as bytes. The log and the store's slabs both hold this,
//     so a small collection is read and changed in that form: it is packed.
//   - large: Go structures, for a collection that has outgrown packing.
//   - patch: what one command changed, as outcomes. The log holds this too.
//
// Replaying a patch calls the same methods that made it. A large collection is saved through
// a View and loaded by LoadJSON, so that its whole encoding need never be in memory.
package value

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
)

// ErrMalformed reports bytes that the type did not write.
var ErrMalformed = errors.New("malformed value")

// A Type is one kind of collection.
type Type interface {
	// Check vets a whole encoding from outside the process. The other
	// methods may trust one that has passed.
	Check(whole []byte) error
	// Unpack returns the large form of a whole encoding, or nil if it is
	// small enough to stay packed. The result does not alias whole.
	Unpack(whole []byte) Large
	// Apply replays a patch. It returns an error, and never panics, on one
	// that is malformed or does not fit the value.
	Apply(c *Cell, patch []byte) error

	// AppendJSON writes a whole encoding as one JSON value on one line.
	AppendJSON(dst, whole []byte) []byte
	// ReadJSON appends the whole encoding of what AppendJSON wrote.
	ReadJSON(dst []byte, in *jsonbytes.Reader) []byte
	// LoadJSON reads the same straight into the large form, however long it is. It
	// fails in where Check would refuse the value, and the result is then of no use.
	LoadJSON(in *jsonbytes.Reader) Large

	// Build passes to emit the Redis commands that make an absent key into
	// whole, and Describe those that do what a patch did. The words are
	// valid only during the call.
	Build(key, whole []byte, emit Emit)
	Describe(key, patch []byte, emit Emit) error

	// Encoding returns what Redis's OBJECT ENCODING would.
	Encoding(c *Cell) string
}

// Unordered is a Type whose equal values may have different encodings.
type Unordered interface {
	Equal(a, b []byte) bool
}

// Emit takes one Redis command: its name and its arguments.
type Emit func(name string, args ...[]byte)

// Large is a collection that is not packed.
type Large interface {
	// AppendWhole appends the whole encoding: nothing if the collection is
	// empty and its key should go.
	AppendWhole(dst []byte) []byte
	// Size returns about how many bytes of memory it holds, in constant time.
	Size() int
	// Empty reports whether its key should go, in constant time.
	Empty() bool
	// View returns the collection as it is now, which must not be empty. It needs the
	// same lock as a change, and copies a few words for every hundred elements or so.
	View() View
}

// A Prefetcher is a Large that can pull an element into the processor's cache. Finding
// an element takes a chain of loads, each of which may miss the cache. Prefetch starts
// load number step. Taking one step for many elements at a time overlaps the misses.
type Prefetcher interface {
	Prefetch(element []byte, step int)
}

// PrefetchSteps is the length of that chain.
const PrefetchSteps = 3

// A Cell is one key's collection, lent to a command. With neither form, the key
// is absent; if a change leaves it so, the key is deleted.
//
// A type's method that changes the collection calls Change first, then edits or
// replaces Packed, or edits Large, and adds to Patch. One that finds nothing to
// change does none of that, and the key keeps its version.
type Cell struct {
	// Packed is the whole encoding, unless Large is set. It is the store's
	// memory until Change, and the cell's own after that.
	Packed []byte
	Large  Large
	Patch  []byte

	// Now is the Unix millisecond at which the collection is seen. Elements whose deadline has
	// come by then are overdue, and read as absent. At 0, as in a replay, none is.
	Now int64

	// Owner is told before the first change. It may be nil.
	Owner   Owner
	changed bool
	spare   []byte
}

// An Owner lends cells.
type Owner interface{ WillChange() }

// keepSize is the largest buffer that a cell holds on to between uses.
const keepSize = 4 << 10

// Reset points the cell at another collection, unchanged.
func (c *Cell) Reset(packed []byte, large Large) {
	if c.changed && cap(c.Packed) > cap(c.spare) {
		c.spare = c.Packed
	}
	if cap(c.spare) > keepSize {
		c.spare = nil
	}
	if cap(c.Patch) > keepSize {
		c.Patch = nil
	}
	c.Packed, c.Large, c.Patch, c.Now, c.changed = packed, large, c.Patch[:0], 0, false
}

// Change must be called before each change. Slices taken from Packed before the
// first call stay valid, and as they were, until the command ends.
func (c *Cell) Change() {
	if c.changed {
		return
	}
	if c.Owner != nil {
		c.Owner.WillChange()
	}
	c.spare = append(c.spare[:0], c.Packed...)
	c.Packed, c.changed = c.spare, true
}

// Grow replaces the packed form with a large one.
func (c *Cell) Grow(large Large) { c.Packed, c.Large = nil, large }

// Changed reports whether Change has been called.
func (c *Cell) Changed() bool { return c.changed }

// Empty reports whether the key is, or is about to be, absent.
func (c *Cell) Empty() bool {
	if c.Large != nil {
		return c.Large.Empty()
	}
	return len(c.Packed) == 0
}

// AppendWhole appends the whole encoding.
func (c *Cell) AppendWhole(dst []byte) []byte {
	if c.Large != nil {
		return c.Large.AppendWhole(dst)
	}
	return append(dst, c.Packed...)
}

// Load points the cell at a whole encoding, in the form that its size calls for.
func (c *Cell) Load(t Type, whole []byte) {
	if large := t.Unpack(whole); large != nil {
		c.Reset(nil, large)
	} else {
		c.Reset(whole, nil)
	}
}
