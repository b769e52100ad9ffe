package list

import (
	"slices"
	"sync/atomic"

	"github.com/yoredb/yore/internal/value"
)

// A view shares the deque's chunks, which the deque copies before it changes them.
type view struct {
	runs []run
	open *atomic.Int32
}

// View implements value.Large.
func (d *deque) View() value.View {
	chunks := d.chunks.live()
	v := &view{runs: make([]run, len(chunks)), open: &d.views}
	for i := range chunks {
		v.runs[i], chunks[i].shared = chunks[i].run(), true
	}
	d.views.Add(1)
	return v
}

// Close implements value.View.
func (v *view) Close() {
	v.runs = nil
	v.open.Add(-1)
}

// own must be called before a chunk's bytes are written. It keeps their capacity.
func (d *deque) own(c *chunk) {
	if c.shared && d.views.Load() > 0 {
		c.buf = slices.Clone(c.buf[:cap(c.buf)])[:len(c.buf):cap(c.buf)]
	}
	c.shared = false
}

// Pieces implements value.View.
func (v *view) Pieces(yield func([]byte) bool) {
	cut := value.Cutter{Yield: yield}
	if len(v.runs) == 0 || !cut.Whole(append(value.AppendUint(nil, uint64(v.runs[0].n)), v.runs[0].entries...)) {
		return
	}
	for _, r := range v.runs[1:] {
		cut.Patch = value.AppendUint(append(cut.Patch, 2*opPush+byte(Right)), uint64(r.n))
		for element := range r.all {
			cut.Patch = value.AppendItem(cut.Patch, element)
		}
		if !cut.EndStep() {
			return
		}
	}
	cut.Flush()
}
