package index

import (
	"slices"
	"sort"

	"github.com/yoredb/yore/internal/sys/sched"
)

// Each implements Postings. It reads each block at most once.
func (f *File) Each(hashes []Hash, low, high int64, b *Block, visit func(Hash, int64)) error {
	if low, high = clamp(low, high); low >= high {
		return nil
	}
	var slice sched.TimeSlice
	slice.Start()
	for _, h := range hashes {
		first, last := h.Posting(low), h.Posting(high-1)
		number := max(sort.Search(f.blocks(), func(i int) bool { return f.fence(i) > first })-1, 0)
		for ; number < f.blocks() && f.fence(number) <= last; number++ {
			if b.file != f || b.number != number {
				slice.Yield()
			}
			if err := f.load(number, b); err != nil {
				return err
			}
			i, _ := slices.BinarySearch(b.postings[:b.size], first)
			for ; i < b.size && b.postings[i] <= last; i++ {
				visit(h, int64(b.postings[i]&MaxOffset))
			}
		}
	}
	return nil
}

// Each implements Postings. It reads through the postings once, however many hashes there are.
func (r Recent) Each(hashes []Hash, low, high int64, _ *Block, visit func(Hash, int64)) error {
	// A bit for the top 16 bits of each hash spares most postings the binary search.
	var maybe [1 << 10]uint64
	for _, h := range hashes {
		maybe[h>>54] |= 1 << (h >> 48 & 63)
	}
	var slice sched.TimeSlice
	slice.Start()
	for part := range slices.Chunk(r.between(low, high), yieldEvery) {
		for _, p := range part {
			if maybe[p>>54]&(1<<(p>>48&63)) == 0 {
				continue
			}
			if i, found := slices.BinarySearch(hashes, Hash(p&^MaxOffset)); found {
				visit(hashes[i], int64(p&MaxOffset))
			}
		}
		slice.Yield()
	}
	return nil
}
