package snapshot

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
)

// A Reader reads the lines of a snapshot of Size bytes.
type Reader struct {
	File io.ReaderAt
	Size int64

	line Line
	buf  []byte // the bytes of the file from base on
	base int64
}

// Pace has the reader call pace before each read of the file, and fail with its error. That
// lets the caller pause or stop within a long line.
func (r *Reader) Pace(pace func() error) { r.File = pacedFile{r.File, pace} }

type pacedFile struct {
	io.ReaderAt
	pace func() error
}

func (f pacedFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.pace(); err != nil {
		return 0, err
	}
	return f.ReaderAt.ReadAt(p, offset)
}

// text returns the line at offset with its newline, if it has one, unless the line is
// long. It reads ahead bytes at first, and more until the line ends.
func (r *Reader) text(offset int64, ahead int) (text []byte, long bool, err error) {
	if offset < r.base || offset > r.base+int64(len(r.buf)) {
		r.buf, r.base = r.buf[:0], offset
	}
	for searched := 0; ; {
		held := r.buf[offset-r.base:]
		if n := bytes.IndexByte(held[searched:], '\n'); n >= 0 {
			return held[:searched+n+1], false, nil
		}
		if searched = len(held); searched >= longLine {
			return nil, true, nil
		}
		more := int(min(int64(min(max(ahead, searched), longLine-searched)), r.Size-offset-int64(searched)))
		if more <= 0 {
			return held, false, nil
		}
		r.buf, r.base = slices.Grow(append(r.buf[:0], held...), more)[:searched+more], offset
		if err := format.ReadFull(r.File, r.buf[searched:], offset+int64(searched)); err != nil {
			r.buf = r.buf[:0]
			return nil, false, err
		}
	}
}

// An unreadable error is the file's own. It may wrap a Fault, but leaves the end of the line unknown.
type unreadable struct{ error }

func (u *unreadable) Unwrap() error { return u.error }

// read decodes the line at offset into r.line. It returns where the line ends, even if it is
// damaged, and sum extended by its text.
func (r *Reader) read(offset int64, ahead int, sum uint32) (end int64, _ uint32, err error) {
	text, long, err := r.text(offset, ahead)
	switch {
	case err != nil:
		return 0, 0, &unreadable{err}
	case long:
		return r.readLong(offset, sum)
	}
	return offset + int64(len(text)), format.Sum(sum, text), r.line.decode(text, offset)
}

// visit passes the line on. If its value could not be read from the file, that is the error,
// whatever visit made of it.
func (r *Reader) visit(visit func(*Line) error) error {
	err := visit(&r.line)
	if failure := r.line.stored.in.Err(); failure != nil {
		r.line.stored.in.Reset(nil)
		return failure
	}
	return err
}

// Line reads the line at offset. It is valid until the next read.
func (r *Reader) Line(offset int64) (*Line, error) {
	_, _, err := r.read(offset, 512, 0)
	return &r.line, err
}

// Scan passes every line but the trailer to visit, in order. Only a nil
// error says that they were all there.
func (r *Reader) Scan(visit func(*Line) error) error {
	var seen trailer
	for offset := int64(0); offset < r.Size; {
		end, sum, err := r.read(offset, bufferSize, seen.sum)
		if err != nil {
			return err
		}
		if r.line.Type == trailerLine {
			if r.line.trailer != seen || end != r.Size {
				return &format.Fault{Offset: offset, Reason: "the trailer does not match the other lines"}
			}
			return nil
		}
		offset, seen = end, trailer{seen.lines + 1, sum}
		if err := r.visit(visit); err != nil {
			return err
		}
	}
	return &format.Fault{Offset: r.Size, Reason: "the file ends before its trailer"}
}

// Salvage is Scan for a damaged snapshot: it passes over lines that are not
// sound, and returns how many there were.
func (r *Reader) Salvage(visit func(*Line) error) (skipped int, err error) {
	for offset := int64(0); offset < r.Size; {
		offset, _, err = r.read(offset, bufferSize, 0)
		_, damaged := errors.AsType[*format.Fault](err)
		if _, stuck := errors.AsType[*unreadable](err); damaged && !stuck {
			skipped++
			continue
		}
		if err == nil && r.line.Type != trailerLine {
			err = r.visit(visit)
		}
		if err != nil {
			return skipped, err
		}
	}
	return skipped, nil
}
