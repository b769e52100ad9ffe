// Package hll is HyperLogLog in Redis's format, with its hash and its estimator, so
// that a value means the same to both servers.
//
// An element's hash picks one of 16,384 registers, which keeps the highest rank that
// it has seen: one more than the number of trailing zeros in the rest of the hash.
// A value is a header and the registers, dense or sparse:
//
//	"HYLL" | form:1 | unused:3 | count:8, little-endian | registers
//
// The count is a cache, and is stale if its top bit is set. This package believes a
// fresh one and marks it stale, but never fills it in.
package hll

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

const (
	indexBits = 14
	registers = 1 << indexBits
	maxRank   = 64 - indexBits + 1

	magic      = "HYLL"
	atForm     = 4
	atCount    = 8
	headerSize = 16
	staleBit   = 0x80 // of the header's last byte

	formDense  = 0
	formSparse = 1
)

// ErrCorrupt reports sparse runs that do not add up to the number of registers.
var ErrCorrupt = errors.New("corrupt HyperLogLog")

// Valid reports whether a string has a sound header. Every other function needs
// a value that has.
func Valid(value []byte) bool {
	return len(value) >= headerSize && string(value[:atForm]) == magic &&
		(value[atForm] == formSparse || isDense(value) && len(value) == headerSize+denseSize)
}

func isDense(value []byte) bool { return value[atForm] == formDense }

// A Union is the highest of each register in some values. Its zero value is empty.
type Union struct {
	ranks [registers]uint8
	dense bool // one of the values was
}

// Include adds the elements of a value.
func (u *Union) Include(value []byte) error {
	body := value[headerSize:]
	if isDense(value) {
		u.dense = true
		for i := 0; i < registers; i += 4 {
			four, ranks := denseFour(body, i), u.ranks[i:i+4]
			for j := range ranks {
				ranks[j] = max(ranks[j], uint8(four>>(rankBits*j))&rankMask)
			}
		}
		return nil
	}
	return eachRun(body, func(first int, r run) {
		for i := first; r.rank > 0 && i < first+r.length; i++ {
			u.ranks[i] = max(u.ranks[i], r.rank)
		}
	})
}

// place returns an element's register and rank.
func place(element []byte) (index int, rank uint8) {
	h := murmur64A(element)
	return int(h % registers), uint8(bits.TrailingZeros64(h>>indexBits|1<<(maxRank-1))) + 1
}

// murmur64A is Austin Appleby's MurmurHash64A, with Redis's seed.
func murmur64A(b []byte) uint64 {
	const seed, multiplier, shift = 0xadc83b19, 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(b))*multiplier
	for ; len(b) >= 8; b = b[8:] {
		k := binary.LittleEndian.Uint64(b) * multiplier
		h = (h ^ (k^k>>shift)*multiplier) * multiplier
	}
	if len(b) > 0 {
		var tail [8]byte
		copy(tail[:], b)
		h = (h ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	h = (h ^ h>>shift) * multiplier
	return h ^ h>>shift
}
