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
	for ; len(key) >= 4; key = key[4:] {
		sum = crcTables[3][byte(sum>>8)^key[0]] ^ crcTables[2][byte(sum)^key[1]] ^ crcTables[1][key[2]] ^ crcTables[0][key[3]]
	}
	for _, b := range key {
		sum = sum<<8 ^ crcTables[0][byte(sum>>8)^b]
	}
	return int(sum % Count)
}

// RangeOf returns the range of a key's slot.
func RangeOf(key []byte) int { return Of(key) / PerRange }

// crcTables are for CRC-16/XMODEM. Table n has the sum of each byte with n zero bytes after it.
var crcTables = func() (tables [4][256]uint16) {
	const polynomial = 0x1021
	for i := range 256 {
		sum := uint16(i) << 8
		for n := range tables {
			for range 8 {
				sum = sum<<1 ^ sum>>15*polynomial
			}
			tables[n][i] = sum
		}
	}
	return tables
}()
