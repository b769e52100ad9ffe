package compressed

import (
	"io"
	"slices"
	"sort"

	"github.com/yoredb/yore/internal/codec/format"
)

// lookupSize is the largest read that is taken for a lookup of one frame or line.
const lookupSize = 1 << 10

// A Reader gives the plain bytes of a compressed file. It keeps only the directory in memory, and
// is safe for concurrent use.
type Reader struct {
	file      io.ReaderAt
	directory directory
	id        uint64 // names its blocks in the cache
}

// Open reads the footer of a compressed file of size bytes.
func Open(file io.ReaderAt, size int64) (*Reader, error) {
	d, err := readDirectory(file, size)
	if err != nil {
		return nil, err
	}
	return &Reader{file: file, directory: d, id: cache.newID()}, nil
}

// Size returns the size of the plain file.
func (r *Reader) Size() int64 { return r.directory.last().plainEnd }

// ReadAt implements io.ReaderAt.
//
// A damaged block reads as zeros and a newline. The checksums of frames and lines then find
// the damage, and a repair steps over it, just as they do in a plain file with a lost sector.
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	blocks := r.directory.blocks
	i := sort.Search(len(blocks), func(i int) bool { return blocks[i].plainEnd > offset })
	for ; n < len(p) && i < len(blocks); i++ {
		copied, err := r.readBlock(p[n:], i, int(offset+int64(n)-r.directory.before(i).plainEnd))
		if n += copied; err != nil {
			return n, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// readBlock copies to p the plain bytes of block i, from skip on.
func (r *Reader) readBlock(p []byte, i, skip int) (int, error) {
	if n, ok := cache.read(r.id, i, p, skip); ok {
		return n, nil
	}
	d := decoders.Get().(*decoder)
	defer decoders.Put(d)
	prev, b := r.directory.before(i), r.directory.blocks[i]
	size := int(b.plainEnd - prev.plainEnd)
	want := span{offset: prev.plainEnd, size: size, from: skip, to: min(skip+len(p), size)}
	// A lookup seldom comes back to a block, so a block is made whole and kept only once it has
	// been asked for again, or by a scan that stops inside it.
	keep := want.to-want.from < size && (len(p) > lookupSize || cache.askedBefore(r.id, i))
	if keep {
		want.from, want.to = 0, size
	}
	sound, err := r.readStored(d, i)
	if err != nil {
		return 0, err
	}
	var plain []byte
	if sound {
		plain = d.decode(d.stored, b.encoding, r.directory.salt, want)
	}
	if plain == nil {
		plain = append(make([]byte, size-1), '\n')[want.from:want.to]
	}
	if keep {
		cache.keep(r.id, i, plain)
	}
	return copy(p, plain[skip-want.from:]), nil
}

// readStored reads block i into d.stored, and reports whether it passes its checksum.
func (r *Reader) readStored(d *decoder, i int) (sound bool, err error) {
	start, b := r.directory.before(i).storedEnd, r.directory.blocks[i]
	size := int(b.storedEnd - start)
	d.stored = slices.Grow(d.stored[:0], size)[:size]
	if err := format.ReadFull(r.file, d.stored, start); err != nil {
		return false, err
	}
	return format.Sum(0, d.stored) == b.crc, nil
}

// Intact reports whether every block is as it was written. It decodes none, so it is much
// quicker than reading the file.
func (r *Reader) Intact() (bool, error) {
	d := decoders.Get().(*decoder)
	defer decoders.Put(d)
	for i := range r.directory.blocks {
		if sound, err := r.readStored(d, i); !sound {
			return false, err
		}
	}
	return true, nil
}

// Around returns offsets in a segment that lie close to a time. Every frame that starts before low
// has that time or an earlier one, and every commit that starts at high or later has a later one.
// A frame starts at low, unless low is 0 or the end of the file.
func (r *Reader) Around(t int64) (low, high int64) {
	blocks := r.directory.blocks
	i := sort.Search(len(blocks), func(i int) bool { return blocks[i].time > t })
	if i == len(blocks) {
		return r.Size(), r.Size()
	}
	return r.directory.before(i).plainEnd, blocks[i].plainEnd
}
