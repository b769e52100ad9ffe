package value

import "github.com/yoredb/yore/internal/codec/jsonbytes"

// A View is a large collection as it was at one time. One goroutine may read it, any
// number of times and with no lock, while others change the collection. Until it is
// closed, those changes keep what they replace.
type View interface {
	// Pieces yields a small whole encoding, and then patches of about PieceSize bytes
	// that build the rest on it. An element is never split. A piece is valid until
	// the next one.
	Pieces(yield func(piece []byte) bool)
	// WriteJSON writes what Type.AppendJSON would.
	WriteJSON(w *jsonbytes.Writer)
	// Close must be called once. It needs no lock.
	Close()
}

// PieceSize is the size at which a piece ends.
const PieceSize = 64 << 10

// A Cutter gathers steps into the patches that View.Pieces yields.
type Cutter struct {
	Patch   []byte
	Yield   func(piece []byte) bool
	stopped bool
}

// Whole yields the first piece, and reports whether more are wanted.
func (c *Cutter) Whole(whole []byte) bool {
	c.stopped = !c.Yield(whole)
	return !c.stopped
}

// EndStep must follow each step that is added to Patch. It yields the patch if that
// is full, and reports whether more are wanted.
func (c *Cutter) EndStep() bool {
	if len(c.Patch) >= PieceSize {
		c.Flush()
	}
	return !c.stopped
}

// Flush yields the patch in hand, if there is one and it is wanted.
func (c *Cutter) Flush() {
	if len(c.Patch) > 0 && !c.stopped {
		c.stopped = !c.Yield(c.Patch)
	}
	c.Patch = c.Patch[:0]
}
