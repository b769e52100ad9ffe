package snapshot

import (
	"bytes"
	"io"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
)

const (
	// longLine is the length of the longest line that is held in memory. A longer one is read
	// in pieces: once for its checksum, and again for its value if that is wanted.
	longLine = 1 << 20
	// longValue is more than the JSON of any packed collection.
	longValue = longLine / 2
	// maxTail is more than all the fields that follow a value.
	maxTail = 512
)

// A span is a part of a file.
type span struct {
	file       io.ReaderAt
	start, end int64
}

// copyTo writes the span's bytes.
func (s span) copyTo(w *jsonbytes.Writer) {
	piece := make([]byte, jsonbytes.PieceSize)
	for at := s.start; at < s.end && w.Spill(); at += int64(len(piece)) {
		piece = piece[:min(int64(len(piece)), s.end-at)]
		w.Err = format.ReadFull(s.file, piece, at)
		w.Buf = append(w.Buf, piece...)
	}
}

// readLong is Reader.read for a long line.
func (r *Reader) readLong(offset int64, sum uint32) (end int64, _ uint32, err error) {
	r.buf = r.buf[:0] // its room is used here
	var bodySum uint32
	for at := offset; ; {
		text := r.buf[:min(bufferSize, r.Size-at)]
		if err := format.ReadFull(r.File, text, at); err != nil {
			return 0, 0, &unreadable{err}
		}
		n := bytes.IndexByte(text, '\n')
		if n >= 0 {
			text = text[:n+1]
		}
		// What may be the seal is left for the next round.
		body, seal := text[:len(text)-format.SealSize], text[len(text)-format.SealSize:]
		sum, bodySum = format.Sum(sum, body), format.Sum(bodySum, body)
		at += int64(len(body))
		if end = at + int64(len(seal)); n < 0 && end < r.Size {
			continue
		}
		if !bytes.Equal(seal, format.AppendSeal(nil, bodySum)) {
			return end, 0, badChecksum(offset)
		}
		return end, format.Sum(sum, seal), r.line.decodeLong(span{r.File, offset, at}, offset)
	}
}

// decodeLong reads a line's body, which has passed its checksum, from a file.
func (l *Line) decodeLong(body span, offset int64) error {
	l.Offset, l.text, l.long = offset, nil, body
	l.in.ResetFile(body.file, body.start, body.end)
	err := l.decodeBody()
	if l.in.Err() != nil {
		return &unreadable{l.in.Err()}
	}
	return err
}

// skipLongValue moves past the value of a key's long line, and leaves it in the file. It
// reports false if the value is short, and the key is what makes the line long.
func (l *Line) skipLongValue(kind kv.Kind) bool {
	in, start := &l.in, l.in.Offset()
	l.Entry.Key = bytes.Clone(l.Entry.Key) // reading a collection releases the reader's results
	if l.long.end-start < longValue+maxTail {
		return false
	}
	in.MoveTo(l.long.end - maxTail)
	in.SkipToLast(`,"version":`)
	l.stored.span, l.stored.kind = span{l.long.file, start, in.Offset()}, kind
	l.Entry.Long = &l.stored
	return true
}

// A storedValue is a kv.StoredValue in a long line.
type storedValue struct {
	span
	kind kv.Kind
	in   jsonbytes.Reader
}

// read has decode take the whole value.
func (s *storedValue) read(decode func(*jsonbytes.Reader)) error {
	s.in.ResetFile(s.file, s.start, s.end)
	switch decode(&s.in); {
	case s.in.Err() != nil:
		return s.in.Err()
	case !s.in.Done():
		return value.ErrMalformed
	}
	return nil
}

func (s *storedValue) Len() (n int, err error) {
	err = s.read(func(in *jsonbytes.Reader) { in.Pieces(func(piece []byte) { n += len(piece) }) })
	return n, err
}

func (s *storedValue) Fill(dst []byte) error {
	return s.read(func(in *jsonbytes.Reader) { in.Pieces(func(piece []byte) { dst = dst[copy(dst, piece):] }) })
}

func (s *storedValue) Collection() (large value.Large, err error) {
	if err := s.read(func(in *jsonbytes.Reader) { large = kinds.Type(s.kind).LoadJSON(in) }); err != nil {
		return nil, err
	}
	return large, nil
}

// Span returns the span of a hash's field deadlines.
func (s *storedValue) Span() (hash.Span, error) {
	s.in.ResetFile(s.file, s.start, s.end)
	span := hash.SpanOfJSON(&s.in)
	if s.in.Err() == nil && s.in.Failed() {
		return span, value.ErrMalformed
	}
	return span, s.in.Err()
}

func (s *storedValue) WriteJSON(w *jsonbytes.Writer) { s.copyTo(w) }
