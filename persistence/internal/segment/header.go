// Package segment is the format of the log's files: a header, then frames.
// Numbers are little-endian.
package segment

import (
	"encoding/binary"
	"io"

	"github.com/yoredb/yore/internal/codec/format"
)

const (
	// Version is the format that this package writes.
	Version = 1
	// HeaderSize is the offset of the first frame.
	HeaderSize = 48

	magic = "YORELOG\n"
)

var le = binary.LittleEndian

// A Header opens a segment.
//
//	0      8        12     20    28         36        44
//	magic  version  start  salt  prevStart  prevSize  crc
type Header struct {
	// Start is below every commit here, and at or above every earlier one.
	Start int64
	// Salt is random. It goes into every checksum, so that neither a value
	// that holds a copy of a log nor a stale disk block can pass for a frame.
	Salt uint64
	// PrevStart and PrevSize describe the segment before this one, so that
	// one that is lost or shortened is noticed. They are 0 if there was none.
	PrevStart, PrevSize int64
}

// Bytes returns the encoded header.
func (h Header) Bytes() []byte {
	b := le.AppendUint32([]byte(magic), Version)
	for _, v := range [...]uint64{uint64(h.Start), h.Salt, uint64(h.PrevStart), uint64(h.PrevSize)} {
		b = le.AppendUint64(b, v)
	}
	return le.AppendUint32(b, format.Sum(0, b))
}

// ReadHeader reads and checks the header of a segment.
func ReadHeader(r io.ReaderAt) (Header, error) {
	var b [HeaderSize]byte
	if err := format.ReadFull(r, b[:], 0); err != nil {
		return Header{}, err
	}
	h := Header{int64(le.Uint64(b[12:])), le.Uint64(b[20:]), int64(le.Uint64(b[28:])), int64(le.Uint64(b[36:]))}
	want := h.Bytes()
	if string(b[:]) == string(want) {
		return h, nil
	}
	// If the checksum fits our own version, the version field is what is damaged.
	if found := le.Uint32(b[8:]); string(b[:8]) == magic && found > Version && string(b[44:]) != string(want[44:]) {
		return Header{}, &format.Newer{Found: uint64(found), Known: Version}
	}
	return Header{}, &format.Fault{Reason: "the header is damaged"}
}

// Unwritten reports whether a segment's header looks as it does when it never
// reached the disk: cut short, or zeros.
func Unwritten(r io.ReaderAt) (bool, error) {
	var b [HeaderSize]byte
	n, err := r.ReadAt(b[:], 0)
	if n < HeaderSize && err != io.EOF {
		return false, err
	}
	return n < HeaderSize || b == [HeaderSize]byte{}, nil
}
