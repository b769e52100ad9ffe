package jsonbytes

import (
	"encoding/base64"
	"iter"
	"math"
	"slices"
	"unicode/utf8"
)

const (
	// PieceSize is how much of a long value is encoded at a time. It is a multiple of
	// three, so that only the last piece of base64 is padded.
	PieceSize = 48 << 10
	// FlushSize is how much text a Writer gathers.
	FlushSize = 256 << 10
)

// A Writer writes a text of any length through a buffer.
type Writer struct {
	Buf []byte
	// Flush, if set, is given Buf when that is full, and Buf is then emptied.
	Flush func(text []byte) error
	// Pace, if set, is called after each short stretch of work.
	Pace func() error
	// Err is the first error of either. All later text is dropped.
	Err error
}

// Raw writes literal text.
func (w *Writer) Raw(text string) { w.Buf = append(w.Buf, text...) }

// Bytes writes literal text, and then what Append would. It reports what Spill does.
func (w *Writer) Bytes(before string, b []byte) bool {
	if w.Raw(before); len(b) > PieceSize {
		w.Long(len(b), slices.Chunk(b, PieceSize))
	} else {
		w.Buf = Append(w.Buf, b)
	}
	return w.Spill()
}

// Spill flushes the buffer if it is full, and reports whether writing should go on.
func (w *Writer) Spill() bool {
	if len(w.Buf) >= FlushSize && w.Flush != nil {
		if w.Pause() {
			w.Err = w.Flush(w.Buf)
		}
		w.Buf = w.Buf[:0]
	}
	return w.Err == nil
}

// Pause calls Pace, and reports whether writing should go on. Long work that writes nothing
// must call it now and then.
func (w *Writer) Pause() bool {
	if w.Err == nil && w.Pace != nil {
		w.Err = w.Pace()
	}
	return w.Err == nil
}

// Long writes what Append would for size bytes. It reads them twice, in pieces of which
// all but the last have PieceSize bytes.
func (w *Writer) Long(size int, pieces iter.Seq[[]byte]) {
	text := isText(size, func(yield func([]byte) bool) {
		pieces(func(piece []byte) bool { return w.Pause() && yield(piece) })
	})
	opening, closing := base64Open, `"}`
	if text {
		opening, closing = `"`, `"`
	}
	w.Raw(opening)
	for piece := range pieces {
		if text {
			n := plainPrefix(piece)
			w.Buf, _ = appendEscaped(append(w.Buf, piece[:n]...), piece[n:], math.MaxInt)
		} else {
			w.Buf = base64.StdEncoding.AppendEncode(w.Buf, piece)
		}
		if !w.Spill() {
			return
		}
	}
	w.Raw(closing)
}

// IsText reports whether Append writes b as a string.
func IsText(b []byte) bool {
	return plainPrefix(b) == len(b) || isText(len(b), slices.Chunk(b, PieceSize))
}

func isText(size int, pieces iter.Seq[[]byte]) bool {
	room := escapedLimit(size)
	var held [utf8.UTFMax]byte
	partial := held[:0] // a character that the last piece ended within
	for piece := range pieces {
		plain := plainPrefix(piece)
		room -= len(piece[:plain])
		for _, c := range piece[plain:] {
			width := escapedWidth(c)
			if width > 2 && room < 0 {
				return false
			}
			room -= width
		}
		for len(partial) > 0 && len(piece) > 0 && !utf8.FullRune(partial) {
			partial, piece = append(partial, piece[0]), piece[1:]
		}
		whole, rest := cutPartial(piece)
		if !utf8.Valid(partial) || !utf8.Valid(whole) {
			return false
		}
		partial = append(partial[:0], rest...)
	}
	return len(partial) == 0
}

// escapedWidth returns how many bytes appendEscaped writes for c.
func escapedWidth(c byte) int {
	switch {
	case c == '"' || c == '\\' || c == '\n' || c == '\r' || c == '\t':
		return 2
	case c < ' ':
		return len(`\u0000`)
	}
	return 1
}

// cutPartial splits off the start of a character that b ends within.
func cutPartial(b []byte) (whole, partial []byte) {
	for i := len(b) - 1; i >= max(len(b)-utf8.UTFMax+1, 0); i-- {
		if utf8.RuneStart(b[i]) && !utf8.FullRune(b[i:]) {
			return b[:i], b[i:]
		}
	}
	return b, nil
}
