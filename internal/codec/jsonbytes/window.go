package jsonbytes

import (
	"bytes"
	"encoding/base64"
	"io"

	"github.com/yoredb/yore/internal/codec/format"
)

const (
	windowSize = 128 << 10
	// lookahead is how much text is in the window after any bytes have been taken. Only
	// that moves the window, so literals, numbers and times in a row must be shorter.
	lookahead = 1 << 10
)

// A window is the part of a file's text that a Reader has in memory.
type window struct {
	file      io.ReaderAt // nil if all of the text is in memory
	buf       []byte
	next, end int64 // the offsets after the window, and after the text
	err       error
}

// ResetFile is Reset for the text from one offset of a file to another, which is read
// as it is needed.
func (r *Reader) ResetFile(file io.ReaderAt, start, end int64) {
	r.Reset(nil)
	r.file, r.end = file, end
	if r.buf == nil {
		r.buf = make([]byte, windowSize)
	}
	r.MoveTo(start)
}

// Offset returns the place in the file that comes next.
func (r *Reader) Offset() int64 { return r.next - int64(len(r.rest)) }

// MoveTo goes to a place in the file, unless the reader has failed.
func (r *Reader) MoveTo(offset int64) {
	if r.failed {
		return
	}
	r.rest = r.buf[:min(windowSize, r.end-offset)]
	r.next = offset + int64(len(r.rest))
	if r.err = format.ReadFull(r.file, r.rest, offset); r.err != nil {
		r.Fail()
	}
}

// Err returns the error, if the reader failed because the file could not be read.
func (r *Reader) Err() error { return r.err }

// Release ends the life of all earlier results from a file, so that a long array needs no
// more memory than its longest element. The results from a text in memory stay valid.
func (r *Reader) Release() {
	if r.file != nil {
		r.decoded = r.decoded[:0]
	}
}

func (r *Reader) slide() {
	if len(r.rest) < lookahead && r.next < r.end {
		r.MoveTo(r.Offset())
	}
}

// copyBytes is Bytes for a result that cannot alias the text. One from a file that outgrows
// the buffer by far is measured and then read again, since growing by steps would leave
// several times its size as garbage.
func (r *Reader) copyBytes() []byte {
	offset, start, size := r.Offset(), len(r.decoded), 0
	r.Pieces(func(piece []byte) {
		if size += len(piece); r.file == nil || size <= max(windowSize, cap(r.decoded)-start) {
			r.decoded = append(r.decoded, piece...)
		}
	})
	if len(r.decoded)-start < size && !r.failed {
		r.decoded, start = make([]byte, 0, size+size/8), 0
		r.MoveTo(offset)
		r.Pieces(func(piece []byte) { r.decoded = append(r.decoded, piece...) })
	}
	return r.decoded[start:len(r.decoded):len(r.decoded)]
}

// Pieces takes what Append wrote, and passes the bytes to visit a few at a time. They are
// valid only during the call.
func (r *Reader) Pieces(visit func(piece []byte)) {
	if r.Accept(base64Open) {
		r.base64Pieces(visit)
	} else {
		r.Expect(`"`).textPieces(visit)
	}
	r.slide()
}

func (r *Reader) base64Pieces(visit func([]byte)) {
	for !r.failed && !r.Accept(`"}`) {
		text := r.span(len(r.piece) / 3 * 4)
		text = text[:len(text)&^3]
		n, err := base64.StdEncoding.Decode(r.piece[:], text)
		r.rest = r.rest[len(text):]
		r.slide()
		if padded := n%3 != 0; err != nil || n == 0 || padded && !bytes.HasPrefix(r.rest, []byte(`"`)) {
			r.Fail()
			return
		}
		visit(r.piece[:n])
	}
}

func (r *Reader) textPieces(visit func([]byte)) {
	for !r.failed && !r.Accept(`"`) {
		piece := r.piece[:1]
		switch {
		case r.Accept(`\u00`):
			high, low := r.oneOf(hexDigits[:2]), r.oneOf(hexDigits)
			piece[0] = byte(high<<4 | low)
		case r.Accept(`\`):
			piece[0] = "\"\\\n\r\t"[r.oneOf(`"\nrt`)]
		case len(r.rest) == 0:
			r.Fail()
			return
		default:
			piece, _, _ = bytes.Cut(r.span(len(r.piece)), []byte(`\`))
			r.rest = r.rest[len(piece):]
		}
		visit(piece)
		r.slide()
	}
}

// span returns up to limit bytes of the text before the next quote, without taking them.
func (r *Reader) span(limit int) []byte {
	text := r.rest[:min(limit, len(r.rest))]
	if n := bytes.IndexByte(text, '"'); n >= 0 {
		return text[:n]
	}
	return text
}
