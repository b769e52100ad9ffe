package segment

import (
	"bufio"
	"io"
)

// Rewrite copies a whole segment to out. edit may change a frame's payload, and says if it did. A
// payload of another length moves the frames after it. Rewrite reports whether any was changed.
func (r *Reader) Rewrite(out io.Writer, h Header, edit func(*Frame) (bool, error)) (changed bool, err error) {
	r.ReadAhead()
	w := bufio.NewWriterSize(out, scanBuffer)
	buf := h.Bytes()
	var f Frame
	for offset, written := int64(HeaderSize), int64(HeaderSize); ; {
		if _, err := w.Write(buf); err != nil || offset >= r.Size {
			return changed, w.Flush()
		}
		if f, err = r.Frame(offset); err != nil {
			return false, err
		}
		offset = f.Next()
		edited, err := edit(&f)
		if err != nil {
			return false, err
		}
		buf = Append(buf[:0], f.Kind, f.Time, f.Payload)
		Seal(buf, r.Salt, written)
		changed, written = changed || edited, written+int64(len(buf))
	}
}
