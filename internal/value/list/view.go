package list

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/value"
)

// A view shares the deque's chunks, which the deque copies before it changes them. Set is
// the exception. It alone can reach every chunk in a moment, and would double the list's
// memory, so it works in place and saves the old element in the view.
type view struct {
	open *atomic.Int32

	// mu orders a Set in place with the reading of its chunk.
	mu    sync.Mutex
	runs  []run                  // nil once the view is closed
	saved map[int][]savedElement // by run, in order
}

type savedElement struct {
	at      int // in its run
	element []byte
}

// View implements value.Large.
func (d *deque) View() value.View {
	chunks := d.chunks.live()
	v := &view{runs: make([]run, len(chunks)), open: &d.views}
	for i := range chunks {
		v.runs[i], chunks[i].viewed = chunks[i].run(), i+1
	}
	d.latest = v
	d.views.Add(1)
	return v
}

// Close implements value.View.
func (v *view) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.runs, v.saved = nil, nil
	v.open.Add(-1)
}

// shared reports whether a view may be reading a chunk's bytes.
func (d *deque) shared(c *chunk) bool { return c.viewed != 0 && d.views.Load() > 0 }

// own must be called before a chunk's bytes are written. It keeps their capacity.
func (d *deque) own(c *chunk) {
	if d.shared(c) {
		c.buf = slices.Clone(c.buf[:cap(c.buf)])[:len(c.buf):cap(c.buf)]
	}
	c.viewed = 0
}

// setViewed replaces entry i of a chunk, which lies between two offsets, without copying the
// chunk. It reports false, and does nothing, unless exactly one view shares the chunk and
// the element fits.
func (d *deque) setViewed(at, i, from, to int, element []byte) bool {
	c, v := &d.chunks.live()[at], d.latest
	if c.viewed == 0 || d.views.Load() != 1 || c.len()+max(entrySize(element)-(to-from), 0) > chunkSize {
		return false
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	number := c.viewed - 1
	if v.runs == nil || v.runs[number].n != c.n { // another view is the open one, or the chunk was split
		return false
	}
	old, _ := cutFirst(c.live()[from:])
	v.save(number, i, old)
	c.viewed = 0
	c.close(from, to-from)
	c.n--
	d.put(at, from, element)
	c.viewed, v.runs[number] = number+1, c.run()
	return true
}

func (v *view) save(number, at int, element []byte) {
	saved := v.saved[number]
	place, found := slices.BinarySearchFunc(saved, at, func(s savedElement, at int) int { return s.at - at })
	if found {
		return
	}
	if v.saved == nil {
		v.saved = make(map[int][]savedElement)
	}
	v.saved[number] = slices.Insert(saved, place, savedElement{at, bytes.Clone(element)})
}

// each yields the runs as they were. A run is valid until the next.
func (v *view) each(yield func(run) bool) {
	scratch := make([]byte, 0, 2*chunkSize)
	for number := range v.runs {
		if !yield(v.read(number, scratch)) {
			return
		}
	}
}

func (v *view) read(number int, scratch []byte) run {
	v.mu.Lock()
	defer v.mu.Unlock()
	r, saved := v.runs[number], v.saved[number]
	if len(r.entries) > chunkSize {
		return r // it is never changed in place
	}
	rest := r.entries
	for i := 0; len(saved) > 0; i++ {
		var element []byte
		if element, rest = cutFirst(rest); saved[0].at == i {
			element, saved = saved[0].element, saved[1:]
		}
		scratch = appendEntry(scratch, element)
	}
	return run{append(scratch, rest...), r.n}
}

// Pieces implements value.View.
func (v *view) Pieces(yield func([]byte) bool) {
	cut, first := value.Cutter{Yield: yield}, true
	v.each(func(r run) bool {
		if first {
			first = false
			return cut.Whole(append(value.AppendUint(nil, uint64(r.n)), r.entries...))
		}
		cut.Patch = value.AppendUint(append(cut.Patch, 2*opPush+byte(Right)), uint64(r.n))
		for element := range r.all {
			cut.Patch = value.AppendItem(cut.Patch, element)
		}
		return cut.EndStep()
	})
	cut.Flush()
}
