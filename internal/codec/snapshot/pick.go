package snapshot

import (
	"bytes"

	"github.com/yoredb/yore/internal/codec/format"
)

// Pick is Scan for a copy of part of a snapshot. It passes on the text of each removed
// version and of each key that want accepts, and decodes no value.
func (r *Reader) Pick(want func(db int, key []byte) bool, visit func(text []byte) error) error {
	r.line.skim = true
	defer func() { r.line.skim = false }()
	return r.Scan(func(l *Line) error {
		if l.Type == RemovedLine || l.Type == KeyLine && want(l.Entry.DB, l.Entry.Key) {
			text, err := l.wholeText()
			if err != nil {
				return err
			}
			return visit(text)
		}
		return nil
	})
}

// wholeText returns the line with its seal, even if it is long.
func (l *Line) wholeText() ([]byte, error) {
	if l.text != nil {
		return l.text, nil
	}
	text := make([]byte, l.bodySize()+int64(format.SealSize))
	return text, format.ReadFull(l.long.file, text, l.long.start)
}

// Copy adds a line that Pick gave. It is decoded into line first, unless that is nil.
func (w *Writer) Copy(text []byte, line *Line) error {
	body, ok := format.OpenLine(text)
	if !ok {
		return badChecksum(w.Offset())
	}
	if len(text) > longLine {
		return w.copyLong(span{bytes.NewReader(body), 0, int64(len(body))}, line)
	}
	if line != nil {
		if err := line.decode(text, w.Offset()); err != nil {
			return err
		}
	}
	return w.end(append(w.text.Buf, body...))
}

func (w *Writer) copyLong(body span, line *Line) error {
	if line != nil {
		if err := line.decodeLong(body, w.Offset()); err != nil {
			return err
		}
	}
	body.copyTo(&w.text)
	return w.end(w.text.Buf)
}
