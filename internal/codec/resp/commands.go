package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
)

const (
	// readSize is how much a CommandReader asks for at once, unless a command is larger.
	readSize = 256 << 10
	// maxHeaderLine is how far the end of a count or a length is looked for, as when Redis reads a file.
	maxHeaderLine = 128
	// maxBatch is how many commands are returned together, and maxKeptArgs how many arguments there stays room for.
	maxBatch    = 32
	maxKeptArgs = 1 << 12
)

// ErrMalformed is wrapped by each error that a CommandReader finds in its input.
var ErrMalformed = errors.New("a command is malformed")

// A CommandReader splits the commands that a Redis has written, to a file or to a replica, where
// they lie. Unlike a [Framer] it takes no inline command, and checks every line end. It takes memory
// only for bytes that have arrived, and looks at each once, however the input is cut into reads.
//
//	input   = (command | skipped line)…
//	command = "*" count CRLF ("$" length CRLF bytes CRLF)…
type CommandReader struct {
	in      io.Reader
	skipped byte
	buf     []byte
	base    int64 // the offset of buf

	// The command or line that is being parsed.
	start, at int       // where it starts in buf, and how far it has been parsed
	missing   int       // how many more arguments it has; 0 before its count
	bounds    []argSpan // its arguments so far, from start

	args  [][]byte
	batch Batch
}

type argSpan struct{ from, to int }

// A Batch is some commands, and where in the input each lies.
type Batch struct {
	Commands [][][]byte
	Spans    []Span
}

// A Span is the offset of a command's first byte, and the offset after its last.
type Span struct{ Start, End int64 }

// NewCommandReader reads in, whose first byte has the given offset. Between commands it passes over
// each line whose first byte is skipped.
func NewCommandReader(in io.Reader, offset int64, skipped byte) *CommandReader {
	return &CommandReader{in: in, base: offset, skipped: skipped}
}

// Next returns commands that have arrived whole. If there are none, the caller must call Fill. They
// are valid until the next call of either method. An error comes only after all the commands before it.
func (r *CommandReader) Next() (*Batch, error) {
	b := &r.batch
	clear(r.args)
	r.args, b.Commands, b.Spans = r.args[:0], b.Commands[:0], b.Spans[:0]
	for len(b.Commands) < maxBatch {
		whole, err := r.parse()
		if err != nil && len(b.Commands) == 0 {
			return nil, err
		} else if !whole {
			break
		}
		first, text := len(r.args), r.buf[r.start:]
		for _, s := range r.bounds {
			r.args = append(r.args, text[s.from:s.to:s.to])
		}
		b.Commands = append(b.Commands, slices.Clip(r.args[first:]))
		b.Spans = append(b.Spans, Span{r.Offset(), r.base + int64(r.at)})
		r.start, r.bounds = r.at, r.bounds[:0]
	}
	return b, nil
}

// Offset returns where the first byte lies that has been neither returned nor skipped.
func (r *CommandReader) Offset() int64 { return r.base + int64(r.start) }

// Unfinished reports whether any byte from Offset on has arrived.
func (r *CommandReader) Unfinished() bool { return r.start < len(r.buf) }

// parse goes on with the command, and reports whether it is whole.
func (r *CommandReader) parse() (whole bool, err error) {
	if r.missing == 0 {
		if !r.skipLines() {
			return false, nil
		}
		count, size, err := parseHeader(r.buf[r.at:], '*', 1, maxCount)
		if size == 0 {
			return false, err
		}
		r.missing, r.at = count, r.at+size
	}
	for ; r.missing > 0; r.missing-- {
		length, size, err := parseHeader(r.buf[r.at:], '$', 0, maxBulk)
		from := r.at + size
		to := from + length
		if size == 0 || to+len(crlf) > len(r.buf) {
			return false, err
		}
		if string(r.buf[to:to+len(crlf)]) != crlf {
			return false, fmt.Errorf("%w: an argument does not end where its length says", ErrMalformed)
		}
		r.bounds, r.at = append(r.bounds, argSpan{from - r.start, to - r.start}), to+len(crlf)
	}
	return true, nil
}

// skipLines reports false if the input so far ends inside a skipped line.
func (r *CommandReader) skipLines() bool {
	for r.Unfinished() && r.buf[r.start] == r.skipped {
		end := bytes.IndexByte(r.buf[r.at:], '\n')
		if end < 0 {
			r.at = len(r.buf)
			return false
		}
		r.at += end + 1
		r.start = r.at
	}
	return true
}

// parseHeader reads a line of a marker and a number. Its size is 0 if it is wrong, or not all there.
func parseHeader(b []byte, marker byte, least, most int64) (n, size int, err error) {
	if len(b) > 0 && b[0] != marker {
		return 0, 0, fmt.Errorf("%w: %#02x stands in place of %q", ErrMalformed, b[0], marker)
	}
	end := bytes.IndexByte(b[:min(len(b), maxHeaderLine)], '\n')
	if end < 0 && len(b) < maxHeaderLine {
		return 0, 0, nil
	}
	if end > 1 && b[end-1] == '\r' {
		if n, ok := number.ParseInt(b[1 : end-1]); ok && n >= least && n <= most {
			return int(n), end + 1, nil
		}
	}
	return 0, 0, fmt.Errorf("%w: %q is not followed by a number from %d to %d", ErrMalformed, marker, least, most)
}

// Fill waits for more of the input.
func (r *CommandReader) Fill() error {
	if r.start > 0 {
		rest := r.buf[r.start:]
		if cap(r.buf) > 4*readSize { // a large command is over
			r.buf, r.batch = nil, Batch{}
		}
		r.buf, r.base = append(r.buf[:0], rest...), r.Offset()
		r.start, r.at = 0, r.at-r.start
		if cap(r.args) > maxKeptArgs {
			r.args, r.bounds = nil, slices.Clone(r.bounds)
		}
	}
	if held := len(r.buf); cap(r.buf)-held < readSize/4 {
		r.buf = slices.Grow(r.buf, max(readSize, held))
	}
	n, err := r.in.Read(r.buf[len(r.buf):cap(r.buf)])
	if r.buf = r.buf[:len(r.buf)+n]; n > 0 {
		return nil // the next read meets the error again
	}
	return err
}
