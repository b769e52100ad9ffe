package snapshot

import (
	"io"
	"strings"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
)

// Erase copies a whole snapshot to out, with a blank line of the same length in place
// of each key that pick chooses. It reports whether there were any.
func (r *Reader) Erase(out io.Writer, pick func(*kv.Entry) bool) (erased bool, err error) {
	w := newWriter(out)
	err = r.Scan(func(line *Line) error {
		switch {
		case (line.Type == KeyLine || line.Type == UnfollowedLine) && pick(&line.Entry):
			erased = true
			w.blank(line.bodySize())
		case line.text == nil:
			line.long.copyTo(&w.text)
		default:
			w.text.Buf = append(w.text.Buf, line.text[:line.bodySize()]...)
		}
		return w.end(w.text.Buf)
	})
	if err != nil {
		return false, err
	}
	return erased, w.Finish()
}

// bodySize returns the length of the line without its seal.
func (l *Line) bodySize() int64 {
	if l.text == nil {
		return l.long.end - l.long.start
	}
	return int64(len(l.text) - format.SealSize)
}

var spaces = strings.Repeat(" ", 1<<10)

// blank writes the body of an erased line.
func (w *Writer) blank(size int64) {
	const opening, closing = `{"type":"erased","blank":"`, `"`
	w.text.Raw(opening)
	for left := size - int64(len(opening+closing)); left > 0 && w.text.Spill(); left -= int64(len(spaces)) {
		w.text.Raw(spaces[:min(left, int64(len(spaces)))])
	}
	w.text.Raw(closing)
}
