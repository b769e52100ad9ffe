package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/types/kv"
)

// A length is told by its first byte. The last form is not a length but stands for
// a string in another encoding.
//
//	00llllll | 01llllll llllllll | 0x80 4 bytes | 0x81 8 bytes | 11eeeeee
const (
	length14 = 0x40
	length32 = 0x80
	length64 = 0x81

	encodedInt8  = 0xc0
	encodedInt16 = 0xc1
	encodedInt32 = 0xc2
	encodedLZF   = 0xc3
)

const bufferSize = 256 << 10

// An input yields the format's primitives from a stream, or from bytes in memory.
// After its first fault it yields zeros, so loops must test ok.
type input struct {
	source *bufio.Reader // nil if buf is all there is
	peeked int           // how many bytes at the end of buf the source still has too
	buf    []byte
	at     int    // the next byte of buf
	base   int64  // the offset of buf
	sum    uint64 // of the bytes before buf
	err    error
}

func (in *input) ok() bool      { return in.err == nil }
func (in *input) offset() int64 { return in.base + int64(in.at) }

// checksum returns that of all the bytes taken so far.
func (in *input) checksum() uint64 { return checksum(in.sum, in.buf[:in.at]) }

func (in *input) fail(format string, args ...any) {
	if in.ok() {
		in.err = &Fault{Offset: in.offset(), Reason: fmt.Sprintf(format, args...)}
	}
}

func (in *input) refuse(cause error, format string, args ...any) {
	if in.ok() {
		in.err = &Fault{Offset: in.offset(), Reason: fmt.Sprintf(format, args...), Cause: cause}
	}
}

// has reports whether n more bytes exist, and buffers them. The buffer at most
// doubles at each step, and only when it is full.
func (in *input) has(n int) bool {
	for len(in.buf)-in.at < n {
		if in.source == nil || !in.ok() {
			return false
		}
		if in.at > 0 {
			in.sum, in.base = in.checksum(), in.offset()
			in.buf, in.at = append(in.buf[:0], in.buf[in.at:]...), 0
		}
		if held := len(in.buf); held == cap(in.buf) {
			in.buf = slices.Grow(in.buf, max(bufferSize, min(held, n-held)))
		}
		if err := in.peek(); errors.Is(err, io.EOF) {
			in.source = nil
		} else if err != nil {
			in.err = err
		}
	}
	return in.ok()
}

// peek waits for a byte, and copies to buf what the source has by then. Bytes leave the
// source only once they are known to be needed, so that release can leave it the others.
func (in *input) peek() error {
	_, _ = in.source.Discard(in.peeked) // they are buffered
	_, err := in.source.Peek(1)
	more, _ := in.source.Peek(min(in.source.Buffered(), cap(in.buf)-len(in.buf)))
	in.buf, in.peeked = append(in.buf, more...), len(more)
	return err
}

// release leaves the source at the first byte that has not been taken.
func (in *input) release() {
	if in.source != nil && in.ok() {
		_, _ = in.source.Discard(in.peeked - (len(in.buf) - in.at))
	}
}

// take returns the next n bytes, which are valid until the next read, or nil.
func (in *input) take(n int) []byte {
	if !in.has(n) {
		in.fail("the data ends early")
		return nil
	}
	in.at += n
	return in.buf[in.at-n : in.at : in.at]
}

// little reads an unsigned little-endian integer of up to 8 bytes.
func (in *input) little(size int) uint64 {
	var b [8]byte
	copy(b[:], in.take(size))
	return binary.LittleEndian.Uint64(b[:])
}

// big is little for the other byte order.
func (in *input) big(size int) uint64 {
	var b [8]byte
	copy(b[8-size:], in.take(size))
	return binary.BigEndian.Uint64(b[:])
}

func (in *input) byte() byte { return byte(in.little(1)) }

// signed reads a little-endian integer in two's complement.
func (in *input) signed(size int) int64 { return extendSign(in.little(size), 8*size) }

func extendSign(v uint64, bits int) int64 { return int64(v<<(64-bits)) >> (64 - bits) }

func (in *input) length() uint64 { return in.lengthFrom(in.byte()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first-length14)<<8 | in.big(1)
	case first == length32:
		return in.big(4)
	case first == length64:
		return in.big(8)
	}
	in.fail("%#x does not start a length", first)
	return 0
}

// size vets the length of a string.
func (in *input) size(n uint64) int {
	if n > kv.MaxStringSize {
		in.fail("a string claims %d bytes, which is over 512 MB", n)
		return 0
	}
	return int(n)
}

// appendString reads a string in any encoding.
func (in *input) appendString(dst []byte) []byte {
	switch first := in.byte(); first {
	case encodedInt8, encodedInt16, encodedInt32:
		return strconv.AppendInt(dst, in.signed(1<<(first-encodedInt8)), 10)
	case encodedLZF:
		compressed, size := in.size(in.length()), in.size(in.length())
		dst, ok := expand(dst, in.take(compressed), size)
		if !ok {
			in.fail("a compressed string is malformed")
		}
		return dst
	default:
		return append(dst, in.take(in.size(in.lengthFrom(first)))...)
	}
}

func appendLength(dst []byte, n uint64) []byte {
	switch {
	case n < 1<<6:
		return append(dst, byte(n))
	case n < 1<<14:
		return append(dst, length14|byte(n>>8), byte(n))
	case n < 1<<32:
		return binary.BigEndian.AppendUint32(append(dst, length32), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(dst, length64), n)
}

func appendCount(dst []byte, n int) []byte { return appendLength(dst, uint64(n)) }

func appendString[S string | []byte](dst []byte, s S) []byte {
	return append(appendCount(dst, len(s)), s...)
}
