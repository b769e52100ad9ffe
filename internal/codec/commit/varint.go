package commit

import "encoding/binary"

// Nearly every number in an effect takes one byte as a varint, or is a time in nanoseconds, which takes
// nine. Every write encodes them and decodes them again, so these two sizes are handled without a loop.

// moreBits is the bit of each of eight bytes that says that the varint goes on.
const moreBits = 0x8080808080808080

// appendTime is binary.AppendUvarint for a number that is likely to be a time.
func appendTime(b []byte, v uint64) []byte {
	if v>>56 == 0 || v>>63 != 0 {
		return binary.AppendUvarint(b, v)
	}
	w := v&0xfffffff | v&(0xfffffff<<28)<<4
	w = w&0x00003fff00003fff | w&0x0fffc0000fffc000<<2
	w = w&0x007f007f007f007f | w&0x3f803f803f803f80<<1
	return append(binary.LittleEndian.AppendUint64(b, w|moreBits), byte(v>>56))
}

// readTime is binary.Uvarint for a number that is likely to be a time.
func readTime(b []byte) (v uint64, size int) {
	if len(b) < 9 || b[8] >= 0x80 || binary.LittleEndian.Uint64(b)&moreBits != moreBits {
		return binary.Uvarint(b)
	}
	w := binary.LittleEndian.Uint64(b)
	w = w&0x007f007f007f007f | w&0x7f007f007f007f00>>1
	w = w&0x00003fff00003fff | w&0x3fff00003fff0000>>2
	return w&0xfffffff | w>>32<<28 | uint64(b[8])<<56, 9
}
