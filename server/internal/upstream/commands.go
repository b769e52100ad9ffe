package upstream

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

const (
	crlf = "\r\n"
	// maxHeader is the length of the longest line that gives a count or a length.
	maxHeader = len("*2147483647" + crlf)
	// maxBatch is how many commands are applied together, and maxKeptArgs how many arguments there stays room for.
	maxBatch    = 32
	maxKeptArgs = 1 << 12
)

var errMalformed = errors.New("the primary's stream is malformed")

// A commandReader splits the stream into commands where they lie. It takes memory only for bytes that
// have arrived, and looks at each once, however the stream is cut into reads.
//
//	stream  = (LF… command)…
//	command = "*" count CRLF ("$" length CRLF bytes CRLF)…
type commandReader struct {
	in  io.Reader
	buf []byte

	// The command that is being parsed.
	start, at int    // where it starts in buf, and how far it has been parsed
	missing   int    // how many more arguments it has; 0 before its count
	spans     []span // its arguments so far, from start

	args  [][]byte
	batch batch
}

type span struct{ from, to int }

// A batch is some commands, and the number of bytes of the stream that each took.
type batch struct {
	commands [][][]byte
	sizes    []int
}

// next returns commands that have arrived whole, if there are any. They are valid until the next call
// of either method. An error comes only after all the commands before it.
func (r *commandReader) next() (*batch, error) {
	b := &r.batch
	clear(r.args)
	r.args, b.commands, b.sizes = r.args[:0], b.commands[:0], b.sizes[:0]
	for len(b.commands) < maxBatch {
		whole, err := r.parse()
		if err != nil && len(b.commands) == 0 {
			return nil, err
		} else if !whole {
			break
		}
		first, text := len(r.args), r.buf[r.start:]
		for _, s := range r.spans {
			r.args = append(r.args, text[s.from:s.to:s.to])
		}
		b.commands, b.sizes = append(b.commands, slices.Clip(r.args[first:])), append(b.sizes, r.at-r.start)
		r.start, r.spans = r.at, r.spans[:0]
	}
	return b, nil
}

// parse goes on with the command, and reports whether it is whole.
func (r *commandReader) parse() (whole bool, err error) {
	if r.missing == 0 {
		for r.at < len(r.buf) && r.buf[r.at] == '\n' {
			r.at++
		}
		count, size, err := parseHeader(r.buf[r.at:], '*', 1, math.MaxInt32)
		if size == 0 {
			return false, err
		}
		r.missing, r.at = count, r.at+size
	}
	for ; r.missing > 0; r.missing-- {
		length, size, err := parseHeader(r.buf[r.at:], '$', 0, kv.MaxStringSize)
		from := r.at + size
		to := from + length
		if size == 0 || to+len(crlf) > len(r.buf) {
			return false, err
		}
		if string(r.buf[to:to+len(crlf)]) != crlf {
			return false, fmt.Errorf("%w: an argument does not end where its length says", errMalformed)
		}
		r.spans, r.at = append(r.spans, span{from - r.start, to - r.start}), to+len(crlf)
	}
	return true, nil
}

// parseHeader reads a line of a marker and a number. Its size is 0 if it is wrong, or not all there.
func parseHeader(b []byte, marker byte, least, most int64) (n, size int, err error) {
	if len(b) > 0 && b[0] != marker {
		return 0, 0, fmt.Errorf("%w: %#02x stands in place of %q", errMalformed, b[0], marker)
	}
	end := bytes.IndexByte(b[:min(len(b), maxHeader)], '\n')
	if end < 0 && len(b) < maxHeader {
		return 0, 0, nil
	}
	if end > 1 && b[end-1] == '\r' {
		if n, ok := number.ParseInt(b[1 : end-1]); ok && n >= least && n <= most {
			return int(n), end + 1, nil
		}
	}
	return 0, 0, fmt.Errorf("%w: %q is not followed by a number from %d to %d", errMalformed, marker, least, most)
}

// fill waits for more of the stream.
func (r *commandReader) fill() error {
	if r.start > 0 {
		rest := r.buf[r.start:]
		if cap(r.buf) > 4*chunkSize { // a large command is over
			r.buf, r.batch = nil, batch{}
		}
		r.buf, r.start, r.at = append(r.buf[:0], rest...), 0, r.at-r.start
		if cap(r.args) > maxKeptArgs {
			r.args, r.spans = nil, slices.Clone(r.spans)
		}
	}
	if held := len(r.buf); cap(r.buf)-held < chunkSize/4 {
		r.buf = slices.Grow(r.buf, max(chunkSize, held))
	}
	n, err := r.in.Read(r.buf[len(r.buf):cap(r.buf)])
	if r.buf = r.buf[:len(r.buf)+n]; n > 0 {
		return nil // the next read meets the error again
	}
	return err
}
