package snapshot

import (
	"bytes"
	"io"

	"github.com/yoredb/yore/internal/types/kv"
)

// Erase copies a whole snapshot to out, with a blank line of the same length in place
// of each key that pick chooses. It reports whether there were any.
func (r *Reader) Erase(out io.Writer, pick func(*kv.Entry) bool) (erased bool, err error) {
	w := &Writer{out: out}
	err = r.Scan(func(line *Line) error {
		body := line.body
		if line.Type == KeyLine && pick(&line.Entry) {
			const open = `{"type":"erased","blank":"`
			body = append(append([]byte(open), bytes.Repeat([]byte(" "), len(body)-len(open)-1)...), '"')
			erased = true
		}
		return w.end(append(w.buf, body...))
	})
	if err != nil {
		return false, err
	}
	return erased, w.Finish()
}
