package slab

import (
	"sync"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
)

// savedSize is how many bytes of a string are saved at a time. It divides jsonbytes.PieceSize.
const savedSize = 512

// A stringView is a large string as it was at one time. It shares the record's bytes, and
// a write to part of them first saves that part here. It is read with no shard's lock.
type stringView struct {
	size int

	// mu orders the saving of bytes with the reading of them.
	mu    sync.Mutex
	bytes []byte                   // nil once the view is closed
	saved map[int]*[savedSize]byte // by offset
}

// Viewed reports whether a view shares the bytes of the record at r. If so, its value
// may be written only past its end, or after Preserve.
func (s *Slabs) Viewed(r Ref) bool {
	p := &s.pages[r.page()]
	if p.view != nil && p.view.closed() {
		p.view = nil
	}
	return p.view != nil
}

// Preserve must be called before n bytes of the value at r are written in place.
func (s *Slabs) Preserve(r Ref, offset, n int) {
	v := s.pages[r.page()].view
	if v == nil {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for at := offset - offset%savedSize; at < min(offset+n, len(v.bytes)); at += savedSize {
		if v.saved == nil {
			v.saved = make(map[int]*[savedSize]byte)
		}
		if v.saved[at] == nil {
			v.saved[at] = new([savedSize]byte)
			copy(v.saved[at][:], v.bytes[at:])
		}
	}
}

// WriteJSON implements View.
func (v *stringView) WriteJSON(w *jsonbytes.Writer) {
	buf := pieceBuffers.Get().(*[jsonbytes.PieceSize]byte)
	defer pieceBuffers.Put(buf)
	w.Long(v.size, func(yield func([]byte) bool) {
		for at := 0; at < v.size; at += len(buf) {
			piece := buf[:min(len(buf), v.size-at)]
			if v.read(piece, at); !yield(piece) {
				return
			}
		}
	})
}

var pieceBuffers = sync.Pool{New: func() any { return new([jsonbytes.PieceSize]byte) }}

func (v *stringView) read(dst []byte, offset int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for at := 0; at < len(dst); at += savedSize {
		part := dst[at:min(at+savedSize, len(dst))]
		if saved := v.saved[offset+at]; saved != nil {
			copy(part, saved[:])
		} else {
			copy(part, v.bytes[offset+at:])
		}
	}
}

// Close implements View.
func (v *stringView) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.bytes, v.saved = nil, nil
}

func (v *stringView) closed() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.bytes == nil
}
