package index

import (
	"encoding/binary"
	"io"
	"sort"

	"github.com/yoredb/yore/internal/codec/format"
)

// An index file holds sorted postings in blocks of 512, then a fence for each
// block. Numbers are little-endian.
//
//	header:  magic(8) version(4) salt(8) sourceSize(8) count(8) crc(4)
//	blocks:  posting(8)...
//	fences:  firstPosting(8) blockCRC(4) ...
//
// The header's crc covers the header and the fences.
const (
	// Version is the format that this package writes.
	Version = 1

	magic         = "YOREIDX\n"
	headerSize    = 40
	fenceSize     = 12
	blockPostings = 512
)

var le = binary.LittleEndian

// Source identifies the file that an index was made from.
type Source struct {
	Salt uint64
	Size int64
}

func header(src Source, count int64, fences []byte) []byte {
	b := le.AppendUint32([]byte(magic), Version)
	b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, src.Salt), uint64(src.Size)), uint64(count))
	return le.AppendUint32(b, format.Sum(format.Sum(0, b), fences))
}

// A File is an open index file. It keeps only its fences in memory, and is safe
// for concurrent use.
type File struct {
	r      io.ReaderAt
	count  int64
	fences []byte
}

// A Block holds the last block that one reader looked at.
type Block struct {
	file   *File
	number int
	size   int
	data   [8 * blockPostings]byte
}

// Open opens an index file of size bytes. One that is damaged, of another
// version or of another source gives a *format.Fault, and can be built again.
func Open(r io.ReaderAt, size int64, src Source) (*File, error) {
	var h [headerSize]byte
	if err := format.ReadFull(r, h[:], 0); err != nil {
		return nil, err
	}
	mismatch := &format.Fault{Reason: "the index does not match its file"}
	count := int64(le.Uint64(h[28:]))
	blocks := (count + blockPostings - 1) / blockPostings
	if count < 0 || count > size || size != headerSize+8*count+fenceSize*blocks {
		return nil, mismatch
	}
	f := &File{r: r, count: count, fences: make([]byte, fenceSize*blocks)}
	if err := format.ReadFull(r, f.fences, headerSize+8*count); err != nil {
		return nil, err
	}
	if string(h[:]) != string(header(src, count, f.fences)) {
		return nil, mismatch
	}
	return f, nil
}

func (f *File) blocks() int           { return len(f.fences) / fenceSize }
func (f *File) fence(i int) uint64    { return le.Uint64(f.fences[i*fenceSize:]) }
func (b *Block) posting(i int) uint64 { return le.Uint64(b.data[8*i:]) }

func (f *File) load(number int, b *Block) error {
	if b.file == f && b.number == number {
		return nil
	}
	first := int64(number) * blockPostings
	b.file, b.number, b.size = nil, number, int(min(blockPostings, f.count-first))
	data, offset := b.data[:8*b.size], headerSize+8*first
	if err := format.ReadFull(f.r, data, offset); err != nil {
		return err
	}
	if format.Sum(0, data) != le.Uint32(f.fences[number*fenceSize+8:]) {
		return &format.Fault{Offset: offset, Reason: "a block fails its checksum"}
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
	return number, sort.Search(b.size, func(i int) bool { return b.posting(i) > p }), nil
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
	return within(b.posting(below-1), h, low, high), nil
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
	case below > 0 && b.posting(below-1) == h.Posting(low):
		return low, nil
	case below > 0 && below < b.size:
		return within(b.posting(below), h, low, high), nil
	case number+1 < f.blocks():
		return within(f.fence(number+1), h, low, high), nil
	}
	return None, nil
}

// Verify reads every block.
func (f *File) Verify() error {
	var b Block
	for number := range f.blocks() {
		if err := f.load(number, &b); err != nil {
			return err
		}
	}
	return nil
}
