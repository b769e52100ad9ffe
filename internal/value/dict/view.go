package dict

import (
	"slices"
	"sync"
	"unsafe"
)

// A View is a Map's entries as they were at one time. It shares the map's chunks. The
// map saves an entry in each open view before it first changes that entry, so a view
// costs memory only for the entries that change.
type View[V any] struct {
	len int

	// mu orders the map's saving of an entry with the view's reading of it.
	mu     sync.Mutex
	chunks [][]entry[V]     // nil once the view is closed
	saved  []*savedChunk[V] // by chunk
}

// A savedChunk is the entries of one chunk that have changed, as they were.
type savedChunk[V any] struct {
	place   [chunkLen]uint16 // in entries, plus one
	entries []entry[V]
}

// View opens a view. It counts as a change to the map, but the view may then be
// used at the same time as any method of the map.
func (m *Map[V]) View() *View[V] {
	v := &View[V]{len: m.len, chunks: slices.Clone(m.chunks), saved: make([]*savedChunk[V], len(m.chunks))}
	m.views = append(slices.DeleteFunc(m.views, (*View[V]).closed), v)
	return v
}

// Viewed reports, just after Edit, whether a view may be reading what the values point to.
func (m *Map[V]) Viewed() bool { return len(m.views) > 0 }

// preserve must be called before entry i is changed.
func (m *Map[V]) preserve(i int) {
	if len(m.views) > 0 {
		m.saveInViews(i)
	}
}

func (m *Map[V]) saveInViews(i int) {
	m.views = slices.DeleteFunc(m.views, func(v *View[V]) bool { return !v.save(i) })
}

// save reports whether the view is still open.
func (v *View[V]) save(i int) (open bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.chunks == nil || i >= v.len {
		return v.chunks != nil
	}
	n, at := i/chunkLen, i%chunkLen
	if v.saved[n] == nil {
		v.saved[n] = new(savedChunk[V])
	}
	if s := v.saved[n]; s.place[at] == 0 {
		s.entries = append(s.entries, v.chunks[n][at])
		s.place[at] = uint16(len(s.entries))
	}
	return true
}

// Len returns the number of entries.
func (v *View[V]) Len() int { return v.len }

// At returns entry i. The key's bytes must not be changed.
func (v *View[V]) At(i int) (key []byte, value V) {
	v.mu.Lock()
	defer v.mu.Unlock()
	e := v.entry(i)
	return e.bytes(), e.value
}

func (v *View[V]) entry(i int) *entry[V] {
	n, at := i/chunkLen, i%chunkLen
	if s := v.saved[n]; s != nil && s.place[at] != 0 {
		return &s.entries[s.place[at]-1]
	}
	return &v.chunks[n][at]
}

// All yields the entries in order, on At's terms.
func (v *View[V]) All(yield func(key []byte, value V) bool) {
	var batch [chunkLen]entry[V]
	for first := 0; first < v.len; first += chunkLen {
		n := min(chunkLen, v.len-first)
		v.mu.Lock()
		for i := range n {
			batch[i] = *v.entry(first + i)
		}
		v.mu.Unlock()
		for i := range n {
			if !yield(batch[i].bytes(), batch[i].value) {
				return
			}
		}
	}
}

// Close frees the view. The map drops it at its next change.
func (v *View[V]) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.chunks, v.saved = nil, nil
}

func (v *View[V]) closed() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.chunks == nil
}

func (e *entry[V]) bytes() []byte {
	return unsafe.Slice(unsafe.StringData(e.key), len(e.key)) //nolint:gosec // a read-only view of a whole string
}
