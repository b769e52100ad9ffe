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

// text returns the line at offset with its newline, if it has one. It reads
// ahead bytes at first, and more until the line ends.
func (r *Reader) text(offset int64, ahead int) ([]byte, error) {
	if offset < r.base || offset > r.base+int64(len(r.buf)) {
		r.buf, r.base = r.buf[:0], offset
	}
	for searched := 0; ; {
		held := r.buf[offset-r.base:]
		if n := bytes.IndexByte(held[searched:], '\n'); n >= 0 {
			return held[:searched+n+1], nil
		}
		searched = len(held)
		more := int(min(int64(max(ahead, len(held))), r.Size-offset-int64(len(held))))
		if more <= 0 {
			return held, nil
		}
		r.buf, r.base = slices.Grow(append(r.buf[:0], held...), more)[:searched+more], offset
		if err := format.ReadFull(r.File, r.buf[searched:], offset+int64(searched)); err != nil {
			r.buf = r.buf[:0]
			return nil, err
		}
	}
}

// Line reads the line at offset. It is valid until the next read.
func (r *Reader) Line(offset int64) (*Line, error) {
	text, err := r.text(offset, 512)
	if err != nil {
		return nil, err
	}
	return &r.line, r.line.decode(text, offset)
}

// Scan passes the header, removed versions and keys to visit, in order. Only a nil
// error says that they were all there.
func (r *Reader) Scan(visit func(*Line) error) error {
	var seen trailer
	for offset := int64(0); offset < r.Size; {
		text, err := r.text(offset, bufferSize)
		if err != nil {
			return err
		}
		if err := r.line.decode(text, offset); err != nil {
			return err
		}
		offset += int64(len(text))
		if r.line.Type == trailerLine {
			if r.line.trailer != seen || offset != r.Size {
				return &format.Fault{Offset: r.line.Offset, Reason: "the trailer does not match the other lines"}
			}
			return nil
		}
		seen = trailer{seen.lines + 1, format.Sum(seen.sum, text)}
		if err := visit(&r.line); err != nil {
			return err
		}
	}
	return &format.Fault{Offset: r.Size, Reason: "the file ends before its trailer"}
}

// Salvage is Scan for a damaged snapshot: it passes over lines that are not
// sound, and returns how many there were.
func (r *Reader) Salvage(visit func(*Line) error) (skipped int, err error) {
	for offset := int64(0); offset < r.Size; {
		text, err := r.text(offset, bufferSize)
		if err != nil {
			return skipped, err
		}
		err = r.line.decode(text, offset)
		offset += int64(len(text))
		if _, damaged := errors.AsType[*format.Fault](err); damaged {
			skipped++
			continue
		}
		if err == nil && r.line.Type != trailerLine {
			err = visit(&r.line)
		}
		if err != nil {
			return skipped, err
		}
	}
	return skipped, nil
}
