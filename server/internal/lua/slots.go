package lua

import (
	"math/bits"

	glua "github.com/yuin/gopher-lua"
)

// longGap is how many empty slots in a row are worth a bitmap to skip them.
const longGap = 64

// slots holds the values of one part of a table. An empty slot is Go's nil.
type slots struct {
	values []glua.LValue
	count  int     // of slots in use
	used   *bitmap // which they are; nil until a walk meets a long gap
}

func (s *slots) get(i int) glua.LValue {
	if v := s.values[i]; v != nil {
		return v
	}
	return glua.LNil
}

func (s *slots) set(i int, v glua.LValue) {
	if isNil(v) {
		v = nil
	}
	change := bitOf(v != nil) - bitOf(s.values[i] != nil)
	s.values[i] = v
	s.count += change
	if change != 0 && s.used != nil {
		s.used.flip(i)
	}
}

// isNil is quicker than comparing two interfaces.
func isNil(v glua.LValue) bool {
	_, ok := v.(*glua.LNilType)
	return ok
}

// nextUsed returns the first slot in use from i on, or -1.
func (s *slots) nextUsed(i int) int {
	if s.used == nil {
		for end := min(i+longGap, len(s.values)); i < end; i++ {
			if s.values[i] != nil {
				return i
			}
		}
		if i >= len(s.values) || s.count == 0 {
			return -1
		}
		s.used = newBitmap(len(s.values))
		for j, v := range s.values {
			if v != nil {
				s.used.flip(j)
			}
		}
	}
	return s.used.next(i)
}

// A bitmap finds its next set bit in logarithmic time.
type bitmap struct {
	words   []uint64
	summary *bitmap // has a bit for each word that is not 0; nil if there is one word
}

func newBitmap(size int) *bitmap {
	b := &bitmap{words: make([]uint64, (size+63)/64)}
	if len(b.words) > 1 {
		b.summary = newBitmap(len(b.words))
	}
	return b
}

func (b *bitmap) flip(i int) {
	old := b.words[i/64]
	b.words[i/64] ^= 1 << (i % 64)
	if b.summary != nil && (old == 0 || b.words[i/64] == 0) {
		b.summary.flip(i / 64)
	}
}

// next returns the first set bit from i on, or -1.
func (b *bitmap) next(i int) int {
	if i/64 >= len(b.words) {
		return -1
	}
	if rest := b.words[i/64] >> (i % 64); rest != 0 {
		return i + bits.TrailingZeros64(rest)
	}
	if b.summary != nil {
		if word := b.summary.next(i/64 + 1); word >= 0 {
			return word*64 + bits.TrailingZeros64(b.words[word])
		}
	}
	return -1
}
