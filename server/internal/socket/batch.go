package socket

import (
	"slices"

	"github.com/tidwall/redcon"
)

const (
	// maxBatch is the most commands that one read releases.
	maxBatch = 64
	// maxKept bounds the arguments that a batch keeps room for.
	maxKept = 512
)

// A batch is the commands of one read. redcon's Reader copies each command that it is given, and in
// a pipeline that garbage would cost more than the commands do. So it is given only the first, and
// redcon's other parser splits the rest where they lie.
type batch struct {
	commands [][][]byte
	args     [][]byte // their storage
}

// reserve adds a place for the command that goes through the Reader.
func (b *batch) reserve() { b.commands = append(b.commands, nil) }

// split adds a frame from the framer. The arguments alias it.
func (b *batch) split(frame []byte) {
	count := argumentCount(frame)
	start := len(b.args)
	b.args = slices.Grow(b.args, count)[:start+count]
	whole, args, _, _, _ := redcon.ReadNextCommand(frame, b.args[start:start:start+count])
	if !whole {
		panic("socket: redcon refuses a frame that the framer passed")
	}
	for i, arg := range args {
		args[i] = slices.Clip(arg)
	}
	b.commands = append(b.commands, args)
}

// reset lets go of the input that the commands point into.
func (b *batch) reset() {
	poison(b.commands)
	clear(b.commands)
	clear(b.args)
	b.commands, b.args = b.commands[:0], b.args[:0]
	if cap(b.args) > maxKept {
		b.args = nil
	}
}

// argumentCount reads the number in a frame's header, which the framer has checked.
func argumentCount(frame []byte) (n int) {
	for i := 1; frame[i] != '\r'; i++ {
		n = n*10 + int(frame[i]-'0')
	}
	return n
}
