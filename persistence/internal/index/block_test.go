package index

import (
	"slices"
	"testing"
)

// FuzzDeltas reaches the blocks of version 2, which their checksums keep from FuzzFile.
func FuzzDeltas(f *testing.F) {
	f.Add(appendDeltas(nil, []uint64{5, 9, 3<<offsetBits | 2}), uint64(5), uint8(2))
	f.Fuzz(func(t *testing.T, block []byte, first uint64, more uint8) {
		postings, again := make([]uint64, 1+int(more)), make([]uint64, 1+int(more))
		if !decodeDeltas(postings, first, block) {
			return
		}
		slices.Sort(postings)
		if !decodeDeltas(again, postings[0], appendDeltas(nil, postings)) || !slices.Equal(again, postings) {
			t.Fatalf("%x came back as %x", postings, again)
		}
	})
}
