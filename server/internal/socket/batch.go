package socket

import (
	"slices"
	"sync"
)

const (
	// maxBatch is the most commands that one read releases.
	maxBatch = 64
	// maxKept bounds the arguments that a batch keeps room for.
	maxKept = 512
	// maxUnframed is the largest command that is split without the framer. It is below all of the
	// framer's limits on a client that is authenticated.
	maxUnframed = 64 << 10
	// maxDigits is the length of the largest count or length that the framer passes.
	maxDigits = 10
)

// A batch is the commands of one read. redcon's Reader copies each command that it is given, and in
// a pipeline that garbage would cost more than the commands do. So it is given only the first, and
// the rest are split where they lie.
type batch struct {
	commands [][][]byte
	args     [][]byte // their storage
}

// batchPool lets connections that take turns use one batch, which so stays in the processor's cache.
var batchPool = sync.Pool{New: func() any { return new(batch) }}

// reserve adds a place for the command that goes through the Reader.
func (b *batch) reserve() { b.commands = append(b.commands, nil) }

// split adds the command that starts in, and returns its size. The arguments alias in. It adds
// nothing and returns 0 unless the command is whole, and is written as the framer would pass it on.
func (b *batch) split(in []byte) (size int) {
	count, at := readHeader(in, 0, '*')
	if count <= 0 {
		return 0
	}
	args := b.args
	for range count {
		length, start := readHeader(in, at, '$')
		if length < 0 || length > int64(len(in)-start-2) {
			break
		}
		end := start + int(length)
		if in[end] != '\r' || in[end+1] != '\n' {
			break
		}
		args, at = append(args, in[start:end:end]), end+2
	}
	added := args[len(b.args):len(args):len(args)]
	if int64(len(added)) < count {
		clear(b.args[len(b.args):min(len(args), cap(b.args))])
		return 0
	}
	b.commands, b.args = append(b.commands, added), args
	return at
}

// splitFrame is split for a frame from the framer.
func (b *batch) splitFrame(frame []byte) {
	count, _ := readHeader(frame, 0, '*')
	b.args = slices.Grow(b.args, int(count))
	if b.split(frame) != len(frame) {
		panic("socket: cannot split a frame that the framer passed")
	}
}

// readHeader reads the line at an offset: a type byte, a number with no sign or leading zero, and CRLF.
// It returns the number and the offset after the line, or -1 if there is no such line.
func readHeader(in []byte, at int, kind byte) (n int64, next int) {
	line := in[at:]
	if len(line) < len("$0\r\n") || line[0] != kind || line[1]-'0' > 9 {
		return -1, 0
	}
	n, i := int64(line[1]-'0'), 2
	for ; n > 0 && i <= maxDigits && i < len(line) && line[i]-'0' <= 9; i++ {
		n = n*10 + int64(line[i]-'0')
	}
	if i+1 >= len(line) || line[i] != '\r' || line[i+1] != '\n' {
		return -1, 0
	}
	return n, at + i + 2
}

// free lets go of the input that the commands point into, and of the batch.
func (b *batch) free() {
	poison(b.commands)
	clear(b.commands)
	clear(b.args)
	b.commands, b.args = b.commands[:0], b.args[:0]
	if cap(b.args) > maxKept {
		b.args = nil
	}
	batchPool.Put(b)
}
