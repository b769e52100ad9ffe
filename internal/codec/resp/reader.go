package resp

import (
	"bytes"

	"github.com/yoredb/yore/internal/text/number"
)

// A Reader reads a Writer's replies where they lie, and trusts them to be whole. It and what it
// returns are valid until the next write. A copy of a Reader reads on from the same place.
type Reader struct {
	rest   []byte // of the piece being read
	pieces [][]byte
	last   []byte
}

// Reader returns a Reader for what has been written since Len returned at.
func (w *Writer) Reader(at int) Reader {
	if at >= w.sealed {
		return Reader{rest: w.buf[at-w.sealed:]}
	}
	first := w.splitAt(at)
	return Reader{pieces: w.pieces[first:], last: w.buf}
}

// Peek returns the type byte of the next element, or 0 at the end.
func (r *Reader) Peek() byte {
	if r.advance(); len(r.rest) == 0 {
		return 0
	}
	return r.rest[0]
}

// Next reads an element. It returns its type byte, and the payload of a bulk or verbatim string or
// else the rest of its line, which for an aggregate is the count. The null bulk string's is nil.
func (r *Reader) Next() (kind byte, text []byte) {
	r.advance()
	line := r.take(bytes.IndexByte(r.rest, '\r') + len(crlf))
	kind, text = line[0], line[1:len(line)-len(crlf)]
	if kind != '$' && kind != '=' {
		return kind, text
	}
	n, _ := number.ParseInt(text)
	if n < 0 {
		return kind, nil
	}
	text = r.take(int(n))
	r.take(len(crlf))
	return kind, text
}

func (r *Reader) take(n int) (b []byte) {
	r.advance()
	b, r.rest = r.rest[:n:n], r.rest[n:]
	return b
}

// advance moves on from a piece that has been read to its end.
func (r *Reader) advance() {
	for len(r.rest) == 0 && len(r.pieces) > 0 {
		r.rest, r.pieces = r.pieces[0], r.pieces[1:]
	}
	if len(r.rest) == 0 {
		r.rest, r.last = r.last, nil
	}
}
