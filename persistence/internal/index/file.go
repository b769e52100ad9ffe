package index

import (
	"encoding/binary"
	"io"
	"sort"

	"github.com/yoredb/yore/internal/codec/format"
)

// An index file holds sorted postings in blocks, then a fence for each block. Numbers
// are little-endian.
//
//	header:  magic(8) version(4) salt(8) sourceSize(8) count(8) crc(4)
//	blocks:  see block.go
//	summary: crc(4) bytes, if there is room between the last block and the fences
//	fences:  firstPosting(8) blockCRC(4) blockEnd(8) ...
//
// The header's crc covers the header and the fences. In version 1, which storage format 1
// uses, a block is 512 postings of 8 bytes, a fence has no blockEnd, and there is no summary.
const (
	// Version is the latest layout.
	Version = 2

	magic         = "YOREIDX\n"
	headerSize    = 40
	summaryHeader = 4
)

// A layout is what differs between the versions.
type layout struct {
	version       uint32
	blockPostings int64
	fenceSize     int64
}

var (
	fixedLayout = layout{version: 1, blockPostings: maxBlockPostings, fenceSize: 12}
	deltaLayout = layout{version: Version, blockPostings: 256, fenceSize: 20}
)

var le = binary.LittleEndian

// Source identifies the file that an index was made from.
type Source struct {
	Salt uint64
	Size int64
}

func (l layout) header(src Source, count int64, fences []byte) []byte {
	b := le.AppendUint32([]byte(magic), l.version)
	b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, src.Salt), uint64(src.Size)), uint64(count))
	return le.AppendUint32(b, format.Sum(format.Sum(0, b), fences))
}

// A File is an open index file. It keeps only its fences in memory, and is safe
// for concurrent use.
type File struct {
	layout
	r           io.ReaderAt
	count       int64
	fences      []byte
	summarySize int64 // with its header; 0 if there is none
}

// Open opens an index file of size bytes. One that is damaged, of an unknown
// version or of another source gives a *format.Fault, and can be built again.
func Open(r io.ReaderAt, size int64, src Source) (*File, error) {
	var h [headerSize]byte
	if err := format.ReadFull(r, h[:], 0); err != nil {
		return nil, err
	}
	mismatch := &format.Fault{Reason: "the index does not match its file"}
	f := &File{layout: deltaLayout, r: r, count: int64(le.Uint64(h[28:]))}
	if le.Uint32(h[8:]) == fixedLayout.version {
		f.layout = fixedLayout
	}
	if f.count < 0 || f.count > size {
		return nil, mismatch
	}
	fencesSize := (f.count + f.blockPostings - 1) / f.blockPostings * f.fenceSize
	if fencesSize > size-headerSize {
		return nil, mismatch
	}
	f.fences = make([]byte, fencesSize)
	if err := format.ReadFull(r, f.fences, size-fencesSize); err != nil {
		return nil, err
	}
	if string(h[:]) != string(f.header(src, f.count, f.fences)) {
		return nil, mismatch
	}
	f.summarySize = size - fencesSize - f.blockEnd(f.blocks()-1)
	if f.summarySize != 0 && (f.layout == fixedLayout || f.summarySize <= summaryHeader || f.summarySize > size) {
		return nil, mismatch
	}
	return f, nil
}

// Summary reads the summary that was stored with the postings. It returns nil if there is none.
func (f *File) Summary() ([]byte, error) {
	if f.summarySize == 0 {
		return nil, nil
	}
	offset, stored := f.blockEnd(f.blocks()-1), make([]byte, f.summarySize)
	if err := format.ReadFull(f.r, stored, offset); err != nil {
		return nil, err
	}
	if format.Sum(0, stored[summaryHeader:]) != le.Uint32(stored) {
		return nil, &format.Fault{Offset: offset, Reason: "the summary fails its checksum"}
	}
	return stored[summaryHeader:], nil
}

// Outdated reports whether the index would be smaller if it were built again.
func (f *File) Outdated() bool { return f.version < Version }

func (f *File) blocks() int          { return len(f.fences) / int(f.fenceSize) }
func (f *File) fenceOf(i int) []byte { return f.fences[i*int(f.fenceSize):] }
func (f *File) fence(i int) uint64   { return le.Uint64(f.fenceOf(i)) }

// blockEnd returns the offset at which block i ends. Block -1 is the header.
func (f *File) blockEnd(i int) int64 {
	if i < 0 || f.layout == fixedLayout {
		return headerSize + 8*min(int64(i+1)*f.blockPostings, f.count)
	}
	return int64(le.Uint64(f.fenceOf(i)[12:]))
}

func (f *File) load(number int, b *Block) error {
	if b.file == f && b.number == number {
		return nil
	}
	b.file, b.number = nil, number
	b.size = int(min(f.blockPostings, f.count-int64(number)*f.blockPostings))
	offset := f.blockEnd(number - 1)
	damaged := func() error { return &format.Fault{Offset: offset, Reason: "a block fails its checksum"} }
	length := f.blockEnd(number) - offset
	if offset < 0 || length < 0 || length > int64(len(b.stored)) {
		return damaged()
	}
	stored := b.stored[:length]
	if err := format.ReadFull(f.r, stored, offset); err != nil {
		return err
	}
	if format.Sum(0, stored) != le.Uint32(f.fenceOf(number)[8:]) {
		return damaged()
	}
	if f.layout == fixedLayout {
		decodeFixed(b.postings[:b.size], stored)
	} else if !decodeDeltas(b.postings[:b.size], f.fence(number), stored) {
		return damaged()
	}
	b.file = f
	return nil
}

// seek loads the last block that starts at or below p, and returns how many of
// its postings are at or below p: 0 if there is no such block.
func (f *File) seek(p uint64, b *Block) (number, below int, err error) {
	number = sort.Search(f.blocks(), func(i int) bool { return f.fence(i) > p }) - 1
	if number < 0 {
		return number, 0, nil
	}
	if err := f.load(number, b); err != nil {
		return number, 0, err
	}
	return number, sort.Search(b.size, func(i int) bool { return b.postings[i] > p }), nil
}

// clamp keeps a range of offsets from spilling into the bits of the hash.
func clamp(low, high int64) (from, to int64) { return max(low, 0), min(high, MaxOffset+1) }

func within(p uint64, h Hash, low, high int64) int64 {
	if p < h.Posting(low) || p > h.Posting(high-1) {
		return None
	}
	return int64(p & MaxOffset)
}

// Last implements Postings.
func (f *File) Last(h Hash, low, high int64, b *Block) (int64, error) {
	low, high = clamp(low, high)
	if low >= high {
		return None, nil
	}
	_, below, err := f.seek(h.Posting(high-1), b)
	if below == 0 {
		return None, err
	}
	return within(b.postings[below-1], h, low, high), nil
}

// First implements Postings.
func (f *File) First(h Hash, low, high int64, b *Block) (int64, error) {
	low, high = clamp(low, high)
	if low >= high {
		return None, nil
	}
	number, below, err := f.seek(h.Posting(low), b)
	switch {
	case err != nil:
		return None, err
	case below > 0 && b.postings[below-1] == h.Posting(low):
		return low, nil
	case below > 0 && below < b.size:
		return within(b.postings[below], h, low, high), nil
	case number+1 < f.blocks():
		return within(f.fence(number+1), h, low, high), nil
	}
	return None, nil
}

// Verify reads every block, and the summary.
func (f *File) Verify() error {
	var b Block
	for number := range f.blocks() {
		if err := f.load(number, &b); err != nil {
			return err
		}
	}
	_, err := f.Summary()
	return err
}
