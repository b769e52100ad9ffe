package index

import "encoding/binary"

// maxBlockPostings is the most postings in a block of any version.
const maxBlockPostings = 512

// A Block holds the last block that one reader looked at.
type Block struct {
	file     *File
	number   int
	size     int
	postings [maxBlockPostings]uint64
	stored   [8 * maxBlockPostings]byte
}

// appendDeltas encodes a block. Its first posting is in its fence. Each later one is a
// difference from the one before, in one or two uvarints:
//
//	the same hash:  (offset - previous offset) << 1
//	a higher hash:  (hash - previous hash) << 1 | 1,  offset
//
// That is about half of 8 bytes. zstd would add nothing, since the hashes are random.
func appendDeltas(b []byte, postings []uint64) []byte {
	for i, p := range postings[1:] {
		if hashes := p>>offsetBits - postings[i]>>offsetBits; hashes == 0 {
			b = binary.AppendUvarint(b, (p-postings[i])<<1)
		} else {
			b = binary.AppendUvarint(binary.AppendUvarint(b, hashes<<1|1), p&MaxOffset)
		}
	}
	return b
}

// decodeDeltas fills postings, and reports whether b held exactly that many.
func decodeDeltas(postings []uint64, first uint64, b []byte) bool {
	postings[0] = first
	for i, prev := 1, first; i < len(postings); i++ {
		delta, n := binary.Uvarint(b)
		if n <= 0 {
			return false
		}
		if b = b[n:]; delta&1 == 0 {
			prev += delta >> 1
		} else {
			offset, n := binary.Uvarint(b)
			if n <= 0 {
				return false
			}
			b = b[n:]
			prev = (prev>>offsetBits+delta>>1)<<offsetBits | offset&MaxOffset
		}
		postings[i] = prev
	}
	return len(b) == 0
}

// appendFixed encodes a block of version 1.
func appendFixed(b []byte, postings []uint64) []byte {
	for _, p := range postings {
		b = le.AppendUint64(b, p)
	}
	return b
}

// decodeFixed reads a block of version 1.
func decodeFixed(postings []uint64, b []byte) {
	for i := range postings {
		postings[i] = le.Uint64(b[8*i:])
	}
}
