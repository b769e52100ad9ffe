package segment

import (
	"bufio"
	"io"
)

// Rewrite copies a whole segment to out. edit may change a frame's payload in place,
// and says if it did. Rewrite reports whether any was changed.
func (r *Reader) Rewrite(out io.Writer, h Header, edit func(Frame) (bool, error)) (changed bool, err error) {
	r.ReadAhead()
	w := bufio.NewWriterSize(out, scanBuffer)
	buf := h.Bytes()
	for offset := int64(HeaderSize); ; {
		if _, err := w.Write(buf); err != nil || offset >= r.Size {
			return changed, w.Flush()
		}
		f, err := r.Frame(offset)
		if err != nil {
			return false, err
		}
		edited, err := edit(f)
		if err != nil {
			return false, err
		}
		buf = Append(buf[:0], f.Kind, f.Time, f.Payload)
		Seal(buf, r.Salt, offset, func(Frame) {})
		changed, offset = changed || edited, f.Next()
	}
}
