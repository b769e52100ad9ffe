package slab

import (
	"iter"
	"sync"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
)

// A string is saved in blocks, a whole number of which make a piece.
const (
	blockSize = 64
	pieceSize = jsonbytes.PieceSize
)

// A stringView is a large string as it was at one time. It shares the record's bytes, and
// a write to part of them first saves that part here. It is read with no shard's lock.
type stringView struct {
	size int

	// mu orders the saving of bytes with the reading of them.
	mu    sync.Mutex
	bytes []byte              // nil once the view is closed
	block *sharedBlock        // holds bytes, if the string is huge
	saved map[int]*savedPiece // by the piece's number
}

// A savedPiece is the blocks of one piece that have been written, as they were.
type savedPiece struct {
	place  [pieceSize / blockSize]uint16 // in blocks, plus one
	blocks [][blockSize]byte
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
	for at := offset - offset%blockSize; at < min(offset+n, len(v.bytes)); at += blockSize {
		v.save(at)
	}
}

func (v *stringView) save(offset int) {
	if v.saved == nil {
		v.saved = make(map[int]*savedPiece)
	}
	s := v.saved[offset/pieceSize]
	if s == nil {
		s = new(savedPiece)
		v.saved[offset/pieceSize] = s
	}
	if place := &s.place[offset%pieceSize/blockSize]; *place == 0 {
		var block [blockSize]byte
		copy(block[:], v.bytes[offset:])
		s.blocks = append(s.blocks, block)
		*place = uint16(len(s.blocks))
	}
}

// WriteJSON implements View.
func (v *stringView) WriteJSON(w *jsonbytes.Writer) { w.Long(v.Bytes()) }

// Bytes returns the string's length and its pieces, each of which is valid until the next.
func (v *stringView) Bytes() (size int, pieces iter.Seq[[]byte]) {
	return v.size, func(yield func([]byte) bool) {
		buf := pieceBuffers.Get().(*[pieceSize]byte)
		defer pieceBuffers.Put(buf)
		for at := 0; at < v.size; at += len(buf) {
			piece := buf[:min(len(buf), v.size-at)]
			if v.read(piece, at); !yield(piece) {
				return
			}
		}
	}
}

var pieceBuffers = sync.Pool{New: func() any { return new([pieceSize]byte) }}

func (v *stringView) read(dst []byte, offset int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.saved[offset/pieceSize]
	if s == nil {
		copy(dst, v.bytes[offset:])
		return
	}
	for at := 0; at < len(dst); at += blockSize {
		block := dst[at:min(at+blockSize, len(dst))]
		if place := s.place[at/blockSize]; place != 0 {
			copy(block, s.blocks[place-1][:])
		} else {
			copy(block, v.bytes[offset+at:])
		}
	}
}

// Close implements View.
func (v *stringView) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.block.release()
	v.bytes, v.block, v.saved = nil, nil, nil
}

func (v *stringView) closed() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.bytes == nil
}
