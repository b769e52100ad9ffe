package index

import (
	"slices"

	"github.com/yoredb/yore/internal/sys/sched"
)

// A sorter is a radix sort of postings by the three bytes of their hash. It is stable, so offsets stay
// in order. It splits them by the top byte first, so that the rest of the work stays in the processor's cache.
type sorter struct {
	split, spare []uint64
	slice        *sched.TimeSlice
}

// sort leaves the postings as they are, and passes them to emit in order, some at a time.
func (s *sorter) sort(postings []uint64, emit func([]uint64)) {
	if slices.IsSorted(postings) { // as those of a single key are
		emit(postings)
		return
	}
	s.split = resized(s.split, len(postings))
	start := 0
	for _, end := range s.distribute(s.split, postings, offsetBits+16) {
		part := s.split[start:end]
		if start = end; !slices.IsSorted(part) {
			s.spare = resized(s.spare, len(part))
			s.distribute(s.spare, part, offsetBits)
			s.distribute(part, s.spare, offsetBits+8)
		}
		emit(part)
	}
}

// distribute copies postings in order of the byte at shift, and returns where those of each value end.
func (s *sorter) distribute(to, from []uint64, shift uint) (ends [256]int) {
	shift %= 64 // spares each shift a check
	for _, p := range from {
		ends[byte(p>>shift)]++
	}
	start := 0
	for i := range ends {
		start, ends[i] = start+ends[i], start
	}
	for run := range slices.Chunk(from, yieldEvery) {
		for _, p := range run {
			end := &ends[byte(p>>shift)]
			to[*end] = p
			*end++
		}
		s.slice.Yield()
	}
	return ends
}

// resized returns n postings with arbitrary values, in the storage of old if that has room.
func resized(old []uint64, n int) []uint64 {
	if n > cap(old) {
		return make([]uint64, n, n+n/16)
	}
	return old[:n]
}
