// Package index finds where in a segment or snapshot a key appears.
//
// An index is a set of postings, each a hash above a file offset. In sorted
// order they run by hash and then by offset, which in a segment is by time: any
// one of a key's million versions is a binary search away. Hashes are short and
// collide, so the caller checks what it finds.
package index

import (
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/yoredb/yore/internal/sys/sched"
)

const (
	offsetBits = 40
	// MaxOffset is the limit on the size of an indexed file: one terabyte.
	MaxOffset = 1<<offsetBits - 1
)

// A Hash is the top 24 bits of a posting.
type Hash uint64

// HashOf hashes a key of a database for the index of the file with that salt.
func HashOf(salt uint64, db uint32, key []byte) Hash {
	return Hash(xxh3.HashSeed(key, salt+uint64(db)) &^ MaxOffset)
}

// Posting says that the key with this hash appears at offset.
func (h Hash) Posting(offset int64) uint64 { return uint64(h) | uint64(offset) }

// None is the offset of nothing.
const None int64 = -1

// Postings is an index. Its methods look in the offsets from low up to but not
// including high. First and Last return None if the hash is not there.
type Postings interface {
	First(h Hash, low, high int64, cache *Block) (int64, error)
	Last(h Hash, low, high int64, cache *Block) (int64, error)
	// Each visits every posting of the hashes, which must be sorted and distinct, in any order.
	Each(hashes []Hash, low, high int64, cache *Block, visit func(h Hash, offset int64)) error
}

// Recent is the index of a segment that is still being written: its postings in
// order of offset. Adding one is an append, so writers pay next to nothing. A
// lookup reads through them, which a segment's bounded size keeps to about a
// tenth of a millisecond.
type Recent []uint64

func (r Recent) between(low, high int64) Recent {
	from := func(offset int64) int {
		i, _ := slices.BinarySearchFunc(r, offset, func(p uint64, offset int64) int {
			if int64(p&MaxOffset) < offset {
				return -1
			}
			return 1
		})
		return i
	}
	return r[from(low):from(max(low, high))]
}

// First implements Postings.
func (r Recent) First(h Hash, low, high int64, _ *Block) (int64, error) {
	var slice sched.TimeSlice
	slice.Start()
	for part := range slices.Chunk(r.between(low, high), yieldEvery) {
		for _, p := range part {
			if p^uint64(h) <= MaxOffset {
				return int64(p & MaxOffset), nil
			}
		}
		slice.Yield()
	}
	return None, nil
}

// Last implements Postings.
func (r Recent) Last(h Hash, low, high int64, _ *Block) (int64, error) {
	var slice sched.TimeSlice
	slice.Start()
	for r = r.between(low, high); len(r) > 0; slice.Yield() {
		rest := max(len(r)-yieldEvery, 0)
		for _, p := range slices.Backward(r[rest:]) {
			if p^uint64(h) <= MaxOffset {
				return int64(p & MaxOffset), nil
			}
		}
		r = r[:rest]
	}
	return None, nil
}
