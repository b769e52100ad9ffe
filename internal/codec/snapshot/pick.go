package snapshot

import "github.com/yoredb/yore/internal/codec/format"

// Pick is Scan for a copy of part of a snapshot. It passes on the text of each removed
// version and of each key that want accepts, and decodes no value.
func (r *Reader) Pick(want func(db int, key []byte) bool, visit func(text []byte) error) error {
	r.line.skim = true
	defer func() { r.line.skim = false }()
	return r.Scan(func(l *Line) error {
		if l.Type == RemovedLine || l.Type == KeyLine && want(l.Entry.DB, l.Entry.Key) {
			return visit(l.text)
		}
		return nil
	})
}

// Copy adds a line that Pick gave. It is decoded into line first, unless that is nil.
func (w *Writer) Copy(text []byte, line *Line) error {
	body, ok := format.OpenLine(text)
	if !ok {
		return &format.Fault{Offset: w.Offset(), Reason: "a line fails its checksum"}
	}
	if line != nil {
		if err := line.decode(text, w.Offset()); err != nil {
			return err
		}
	}
	return w.end(append(w.buf, body...))
}
