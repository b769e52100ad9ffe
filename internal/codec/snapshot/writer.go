package snapshot

import (
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
)

const bufferSize = jsonbytes.FlushSize

// A Writer writes a snapshot. A long line goes out in pieces.
type Writer struct {
	out     io.Writer
	text    jsonbytes.Writer
	written int64
	trailer trailer

	lineStart int    // where the line in hand starts in the buffer
	lineSum   uint32 // of the part of that line that has been written
}

// NewWriter starts a snapshot.
func NewWriter(out io.Writer, h Header) *Writer {
	w := newWriter(out)
	_ = w.end(appendHeader(nil, h)) // it does not fill the buffer
	return w
}

func newWriter(out io.Writer) *Writer {
	w := &Writer{out: out}
	w.text.Flush = w.flush
	return w
}

// Pace has the writer call pace often, even within a line. Its error ends the snapshot. nil undoes that.
func (w *Writer) Pace(pace func() error) { w.text.Pace = pace }

// Offset returns where the next line will start; after Finish, the file's size.
func (w *Writer) Offset() int64 { return w.written + int64(len(w.text.Buf)) }

// Removed adds a removed key's version.
func (w *Writer) Removed(g commit.RemovedVersion) error { return w.end(appendRemoved(w.text.Buf, g)) }

// Library adds a function library.
func (w *Writer) Library(name, code string) error {
	return w.end(appendLibrary(w.text.Buf, name, code))
}

// Ranges adds the state of some ranges.
func (w *Writer) Ranges(r Ranges) error { return w.end(appendRanges(w.text.Buf, r)) }

// Entry adds a key.
func (w *Writer) Entry(e *kv.Entry) error {
	writeEntry(&w.text, e)
	return w.end(w.text.Buf)
}

// end takes the buffer with the rest of a line in it, and seals that line.
func (w *Writer) end(buf []byte) error {
	if w.text.Err != nil {
		return w.text.Err
	}
	w.trailer.lines++
	w.text.Buf = format.AppendSeal(buf, format.Sum(w.lineSum, buf[w.lineStart:]))
	w.lineStart, w.lineSum = len(w.text.Buf), 0
	w.text.Spill()
	return w.text.Err
}

func (w *Writer) flush(text []byte) error {
	w.lineStart, w.lineSum = 0, format.Sum(w.lineSum, text[w.lineStart:])
	w.trailer.sum = format.Sum(w.trailer.sum, text)
	n, err := w.out.Write(text)
	w.written += int64(n)
	return err
}

// Finish writes the trailer.
func (w *Writer) Finish() error {
	last := trailer{w.trailer.lines, format.Sum(w.trailer.sum, w.text.Buf)}
	if err := w.end(appendTrailer(w.text.Buf, last)); err != nil || len(w.text.Buf) == 0 {
		return err
	}
	text := w.text.Buf
	w.text.Buf = nil
	return w.flush(text)
}
