package segment

import (
	"io"
	"iter"
	"math/bits"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
)

// frameHeader is the size of a frame with no payload.
//
//	0       4     5      8     16   20
//	length  kind  check  time  crc  payload
//
// check and the seed of crc both come from the salt, the frame's offset, and its
// length, kind and time. check lets a reader trust the length before it reads
// that much, and find frames again after damage.
const frameHeader = 20

// FrameOverhead is what a frame adds to its payload.
const FrameOverhead = frameHeader

// A Kind says what a frame holds.
type Kind uint8

const (
	// Part is a chunk of a commit that has more.
	Part Kind = 1
	// End is the last chunk of a commit. With no payload, it is a commit that
	// says only that its time has passed.
	End Kind = 2
	// Synced has no payload. It records that the commits up to its time were
	// on the disk before it was written.
	Synced Kind = 3
)

// A Frame is one checked piece of a segment.
type Frame struct {
	Offset  int64
	Kind    Kind
	Time    int64
	Payload []byte
}

// Next returns the offset of the frame after f.
func (f Frame) Next() int64 { return f.Offset + frameHeader + int64(len(f.Payload)) }

// Append adds a frame with no checksums yet: see Seal.
func Append(b []byte, kind Kind, t int64, payload []byte) []byte {
	b = le.AppendUint32(b, uint32(len(payload)))
	b = le.AppendUint32(b, uint32(kind))
	b = le.AppendUint64(b, uint64(t))
	b = le.AppendUint32(b, 0)
	return append(b, payload...)
}

// SetLength corrects the length of a frame that Append made, after more payload was added to it.
func SetLength(frame []byte) { le.PutUint32(frame, uint32(len(frame)-frameHeader)) }

// Peek reads and checks the header that starts b, which is at offset in a segment with that salt.
// It returns the frame without its payload, and the size of the whole frame.
func Peek(b []byte, salt uint64, offset int64) (f Frame, size int64, err error) {
	if _, ok := checkHeader(b, salt, offset); !ok {
		return Frame{}, 0, &format.Fault{Offset: offset, Reason: headerDamaged}
	}
	return decode(b[:frameHeader], offset), frameHeader + int64(le.Uint32(b)), nil
}

const headerDamaged = "a frame's header is damaged"

// checkHeader reports whether a frame's header is sound, and returns the seed of its crc.
func checkHeader(header []byte, salt uint64, offset int64) (seed uint32, ok bool) {
	check, seed := mix(header, salt, offset)
	kind := Kind(header[4])
	return seed, check == le.Uint32(header[4:]) && kind >= Part && kind <= Synced
}

// Cut takes the first of the frames that Append made, if it is whole.
func Cut(frames *[]byte) (f Frame, ok bool) {
	b := *frames
	if len(b) < frameHeader || uint64(le.Uint32(b)) > uint64(len(b)-frameHeader) {
		return Frame{}, false
	}
	size := frameHeader + int(le.Uint32(b))
	f, *frames = decode(b[:size], 0), b[size:]
	return f, f.Kind >= Part && f.Kind <= Synced
}

// Seal fills in the checksums of frames that Append made, for writing at offset.
func Seal(frames []byte, salt uint64, offset int64) {
	for len(frames) > 0 {
		size := frameHeader + int(le.Uint32(frames))
		check, seed := mix(frames, salt, offset)
		le.PutUint32(frames[4:], check)
		le.PutUint32(frames[16:], format.Sum(seed, frames[frameHeader:size]))
		frames, offset = frames[size:], offset+int64(size)
	}
}

// Each yields the frames that Append made, as they will lie from offset on. It reuses the Frame.
func Each(frames []byte, offset int64) iter.Seq[*Frame] {
	return func(yield func(*Frame) bool) {
		var f Frame
		for rest, at := frames, offset; len(rest) > 0; {
			size := frameHeader + int(le.Uint32(rest))
			f.Offset, f.Kind, f.Time, f.Payload = at, Kind(rest[4]), int64(le.Uint64(rest[8:])), rest[frameHeader:size]
			if !yield(&f) {
				return
			}
			rest, at = rest[size:], at+int64(size)
		}
	}
}

// mix returns the word that holds kind and check, and the seed of the crc.
func mix(header []byte, salt uint64, offset int64) (check, seed uint32) {
	kind := uint64(header[4])
	h := fold(salt^uint64(offset), 0x9e3779b97f4a7c15)
	h = fold(h^uint64(le.Uint32(header))^kind<<32, 0xbf58476d1ce4e5b9)
	h = fold(h^le.Uint64(header[8:]), 0x94d049bb133111eb)
	return uint32(h)<<8 | uint32(kind), uint32(h >> 32)
}

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func decode(frame []byte, offset int64) Frame {
	return Frame{offset, Kind(frame[4]), int64(le.Uint64(frame[8:])), frame[frameHeader:]}
}

// A Reader reads the frames of one segment, up to Size.
type Reader struct {
	File io.ReaderAt
	Salt uint64
	Size int64

	ahead int    // how much to read at once
	buf   []byte // the bytes of the file from base on
	base  int64
}

// Reset points the reader at another segment and keeps its buffer.
func (r *Reader) Reset(file io.ReaderAt, salt uint64, size int64) {
	*r = Reader{File: file, Salt: salt, Size: size, buf: r.buf[:0]}
}

// ReadAhead prepares the reader for many frames in a row.
func (r *Reader) ReadAhead() { r.ahead = scanBuffer }

// LimitReadAhead is for a file in which reading more than is needed costs more than it saves.
func (r *Reader) LimitReadAhead(size int) { r.ahead = min(r.ahead, size) }

// peek returns n bytes at offset, valid until the next call.
func (r *Reader) peek(offset int64, n int) ([]byte, error) {
	if offset < r.base || offset+int64(n) > r.base+int64(len(r.buf)) {
		size := int(min(int64(max(n, r.ahead, 512)), r.Size-offset))
		r.buf, r.base = slices.Grow(r.buf[:0], size)[:size], offset
		if err := format.ReadFull(r.File, r.buf, offset); err != nil {
			r.buf = r.buf[:0]
			return nil, err
		}
	}
	return r.buf[offset-r.base:][:n], nil
}

// Frame reads the frame at offset. Its payload is valid until the next read.
func (r *Reader) Frame(offset int64) (Frame, error) {
	f, reason, err := r.frame(offset)
	if reason != "" {
		return Frame{}, &format.Fault{Offset: offset, Reason: reason}
	}
	return f, err
}

func (r *Reader) frame(offset int64) (f Frame, fault string, err error) {
	const cutShort = "a frame is cut short"
	if offset+frameHeader > r.Size {
		return Frame{}, cutShort, nil
	}
	header, err := r.peek(offset, frameHeader)
	if err != nil {
		return Frame{}, "", err
	}
	seed, ok := checkHeader(header, r.Salt, offset)
	if !ok {
		return Frame{}, headerDamaged, nil
	}
	size := frameHeader + int64(le.Uint32(header))
	if offset+size > r.Size {
		return Frame{}, cutShort, nil
	}
	frame, err := r.peek(offset, int(size))
	if err != nil {
		return Frame{}, "", err
	}
	if format.Sum(seed, frame[frameHeader:]) != le.Uint32(frame[16:]) {
		return Frame{}, "a frame fails its checksum", nil
	}
	return decode(frame, offset), "", nil
}
