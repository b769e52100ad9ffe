// Package slot places keys as Redis Cluster does, in 16,384 slots, and groups those
// in the 128 ranges that shards own.
package slot

import "bytes"

const (
	// Count is the number of slots.
	Count = 16384
	// Ranges is the number of ranges. Range r has the slots from r*PerRange on.
	Ranges = 128
	// PerRange is the number of slots in a range.
	PerRange = Count / Ranges
)

// Of returns a key's slot. If the key has a tag, as in {user:7}:cart, only that counts.
func Of(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if size := bytes.IndexByte(key[open+1:], '}'); size > 0 {
			key = key[open+1:][:size]
		}
	}
	var sum uint16
	for _, b := range key {
		sum = sum<<8 ^ crcTable[byte(sum>>8)^b]
	}
	return int(sum % Count)
}

// RangeOf returns the range of a key's slot.
func RangeOf(key []byte) int { return Of(key) / PerRange }

// crcTable is for CRC-16/XMODEM.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		sum := uint16(i) << 8
		for range 8 {
			sum = sum<<1 ^ sum>>15*polynomial
		}
		table[i] = sum
	}
	return table
}()
