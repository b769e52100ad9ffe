// Package bitmap treats a string as an array of bits. Bit 0 is the highest bit of
// the first byte, and the bits past the string's end are zeros.
package bitmap

import (
	"crypto/subtle"
	"encoding/binary"
	"math/bits"
)

// Count returns how many bits are set from first to last inclusive, which must be
// in order and inside b.
func Count(b []byte, first, last int64) int64 {
	b = b[first/8 : last/8+1]
	n := -bits.OnesCount8(b[0]&before(first)) - bits.OnesCount8(b[len(b)-1]&after(last))
	total := int64(n)
	for ; len(b) >= 8; b = b[8:] {
		total += int64(bits.OnesCount64(binary.LittleEndian.Uint64(b)))
	}
	for _, x := range b {
		total += int64(bits.OnesCount8(x))
	}
	return total
}

// before and after mask the bits on either side of bit i in its byte.
func before(i int64) byte { return ^(0xff >> (i % 8)) }
func after(i int64) byte  { return 0x7f >> (i % 8) }

// Find returns the first bit from first to last inclusive that is set, or else
// clear; -1 if there is none. The range is on Count's terms.
func Find(b []byte, set bool, first, last int64) int64 {
	var noHits uint64 // a word without the bit that is sought
	if !set {
		noHits = ^noHits
	}
	b = b[:last/8+1]
	i := int(first / 8)
	hits := (b[i] ^ byte(noHits)) &^ before(first)
	for hits == 0 {
		for i++; i+8 <= len(b) && binary.LittleEndian.Uint64(b[i:]) == noHits; {
			i += 8
		}
		if i == len(b) {
			return -1
		}
		hits = b[i] ^ byte(noHits)
	}
	if at := int64(i)*8 + int64(bits.LeadingZeros8(hits)); at <= last {
		return at
	}
	return -1
}

// And keeps the bits of dst that are set in src, which is no longer.
func And(dst, src []byte) {
	clear(dst[len(src):])
	combine(dst, src, func(a, b uint64) uint64 { return a & b })
}

// Or sets the bits of dst that are set in src, which is no longer.
func Or(dst, src []byte) { combine(dst, src, func(a, b uint64) uint64 { return a | b }) }

// Xor flips the bits of dst that are set in src, which is no longer.
func Xor(dst, src []byte) { subtle.XORBytes(dst, dst, src) }

// AndNot clears the bits of dst that are set in src, which is no longer.
func AndNot(dst, src []byte) { combine(dst, src, func(a, b uint64) uint64 { return a &^ b }) }

// One sets the bits of dst that are set in exactly one of the sources, which are no longer. dst
// starts as zeros.
func One(dst []byte, sources [][]byte) {
	const stride = 4096
	for from := 0; from < len(dst); from += stride {
		var again [stride]byte // the bits that more than one source has
		seen := dst[from:min(from+stride, len(dst))]
		for _, src := range sources {
			for i, x := range src[min(from, len(src)):min(from+stride, len(src))] {
				again[i] |= seen[i] & x
				seen[i] |= x
			}
		}
		AndNot(seen, again[:len(seen)])
	}
}

// Not flips every bit of b.
func Not(b []byte) { combine(b, b, func(a, _ uint64) uint64 { return ^a }) }

func combine(dst, src []byte, op func(a, b uint64) uint64) {
	le := binary.LittleEndian
	for ; len(src) >= 8; dst, src = dst[8:], src[8:] {
		le.PutUint64(dst, op(le.Uint64(dst), le.Uint64(src)))
	}
	for i, x := range src {
		dst[i] = byte(op(uint64(dst[i]), uint64(x)))
	}
}
