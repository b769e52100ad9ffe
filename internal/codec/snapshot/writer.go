package snapshot

import (
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
)

const bufferSize = 256 << 10

// A Writer writes a snapshot.
type Writer struct {
	out     io.Writer
	buf     []byte
	written int64
	trailer trailer
}

// NewWriter starts a snapshot.
func NewWriter(out io.Writer, h Header) *Writer {
	return &Writer{out: out, buf: format.SealLine(appendHeader(nil, h), 0), trailer: trailer{lines: 1}}
}

// Offset returns where the next line will start; after Finish, the file's size.
func (w *Writer) Offset() int64 { return w.written + int64(len(w.buf)) }

// Removed adds a removed key's version.
func (w *Writer) Removed(g commit.RemovedVersion) error { return w.end(appendRemoved(w.buf, g)) }

// Library adds a function library.
func (w *Writer) Library(name, code string) error { return w.end(appendLibrary(w.buf, name, code)) }

// Ranges adds the state of some ranges.
func (w *Writer) Ranges(r Ranges) error { return w.end(appendRanges(w.buf, r)) }

// Entry adds a key.
func (w *Writer) Entry(e *kv.Entry) error {
	return w.end(appendEntry(w.buf, e))
}

// end takes the buffer with one more line in it, still unsealed.
func (w *Writer) end(buf []byte) error {
	w.trailer.lines++
	if w.buf = format.SealLine(buf, len(w.buf)); len(w.buf) < bufferSize {
		return nil
	}
	return w.flush()
}

func (w *Writer) flush() error {
	w.trailer.sum = format.Sum(w.trailer.sum, w.buf)
	n, err := w.out.Write(w.buf)
	w.written, w.buf = w.written+int64(n), w.buf[:0]
	return err
}

// Finish writes the trailer.
func (w *Writer) Finish() error {
	last := trailer{w.trailer.lines, format.Sum(w.trailer.sum, w.buf)}
	w.buf = format.SealLine(appendTrailer(w.buf, last), len(w.buf))
	return w.flush()
}
