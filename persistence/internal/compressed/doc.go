// Package compressed is the format of a sealed segment or an older snapshot once it has been
// compressed. It is lossless: a [Reader] gives back the very bytes that a [Writer] was given,
// at the same offsets. So indexes, cursors and the links between segments hold for both forms
// of a file, and the code that reads history need not know which form it has.
//
//	block…  footer
//	footer:   0x184d2a59  length  section…  trailer
//	          4           4
//	section:  tag  length  body
//	          1    uvarint
//	trailer:  length  crc  version  magic
//	          4       4    4        8
//
// A block is one or more zstd frames, and can be decoded alone. The footer is a zstd skippable
// frame, so that zstdcat reads a compressed snapshot. Its length, which counts the sections and
// the trailer, is given at both ends, and the crc covers the sections. A reader that fetches
// byte ranges needs the end of the file, and then one range for each block. It passes over
// sections whose tag it does not know.
//
// Numbers are little-endian.
package compressed
