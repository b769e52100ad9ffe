package compressed

import (
	"encoding/binary"
	"io"

	"github.com/yoredb/yore/internal/codec/format"
)

const (
	// Version is the format that this package writes.
	Version = 2

	magic          = "YOREZST\n"
	skippableMagic = 0x184d2a59
	footerHeader   = 8
	trailerSize    = 20

	// directoryTag marks the section that lists the blocks:
	//
	//	salt  { encoding  plain size  stored size  time delta  crc }…
	//	8       1         uvarint     uvarint      varint      4
	directoryTag = 1
)

var le = binary.LittleEndian

// An encoding says what a block holds once zstd has decoded it.
type encoding uint8

const (
	plainBytes   encoding = 0
	frameColumns encoding = 1 // whole frames of a segment: see columns.go
)

// A block is one entry of the directory.
type block struct {
	plainEnd, storedEnd int64 // each block starts where the one before it ends
	// time is that of the last commit that starts in this block or an earlier one.
	time     int64
	crc      uint32 // of the stored bytes
	encoding encoding
}

// A directory finds the blocks of a file.
type directory struct {
	salt   uint64 // the segment's, with which its frames' checksums are made again
	blocks []block
}

// before returns the block before block i. Before the first is the zero block.
func (d *directory) before(i int) block {
	if i == 0 {
		return block{}
	}
	return d.blocks[i-1]
}

func (d *directory) last() block { return d.before(len(d.blocks)) }

func (d *directory) footer() []byte {
	body := le.AppendUint64(nil, d.salt)
	for i, b := range d.blocks {
		prev := d.before(i)
		body = append(body, byte(b.encoding))
		body = binary.AppendUvarint(body, uint64(b.plainEnd-prev.plainEnd))
		body = binary.AppendUvarint(body, uint64(b.storedEnd-prev.storedEnd))
		body = binary.AppendVarint(body, b.time-prev.time)
		body = le.AppendUint32(body, b.crc)
	}
	return appendFooter(nil, appendText([]byte{directoryTag}, body))
}

func appendFooter(b, sections []byte) []byte {
	length := uint32(len(sections) + trailerSize)
	b = le.AppendUint32(le.AppendUint32(b, skippableMagic), length)
	b = le.AppendUint32(append(b, sections...), length)
	b = le.AppendUint32(b, format.Sum(Version, sections))
	return append(le.AppendUint32(b, Version), magic...)
}

// errFooter is at offset 0 because no byte of the contents can be found without the footer.
var errFooter = &format.Fault{Reason: "its list of compressed blocks is damaged"}

// readDirectory reads and checks the footer of a file of size bytes.
func readDirectory(r io.ReaderAt, size int64) (directory, error) {
	sections, start, err := readSections(r, size)
	if err != nil {
		return directory{}, err
	}
	for in := (cursor{rest: sections}); len(in.rest) > 0; {
		if tag, body := in.byte(), in.text(); tag == directoryTag && !in.bad {
			return decodeDirectory(body, start)
		}
	}
	return directory{}, errFooter
}

// readSections returns the footer's sections, and the offset at which the footer starts.
func readSections(r io.ReaderAt, size int64) (sections []byte, start int64, err error) {
	var trailer [trailerSize]byte
	if size < footerHeader+trailerSize {
		return nil, 0, errFooter
	}
	if err := format.ReadFull(r, trailer[:], size-trailerSize); err != nil {
		return nil, 0, err
	}
	length, crc, version := int64(le.Uint32(trailer[:])), le.Uint32(trailer[4:]), le.Uint32(trailer[8:])
	start = size - length - footerHeader
	if string(trailer[12:]) != magic || length < trailerSize || start < 0 {
		return nil, 0, errFooter
	}
	footer := make([]byte, footerHeader+length-trailerSize)
	if err := format.ReadFull(r, footer, start); err != nil {
		return nil, 0, err
	}
	sections = footer[footerHeader:]
	switch {
	case le.Uint32(footer) != skippableMagic || int64(le.Uint32(footer[4:])) != length || format.Sum(version, sections) != crc:
		return nil, 0, errFooter
	case version > Version:
		return nil, 0, &format.Newer{Found: uint64(version), Known: Version}
	}
	return sections, start, nil
}

func decodeDirectory(body []byte, storedSize int64) (directory, error) {
	in := cursor{rest: body}
	d := directory{salt: in.uint64(), blocks: make([]block, 0, len(body)/10)}
	for b := (block{}); len(in.rest) > 0; {
		b.encoding = encoding(in.byte())
		plain, stored := in.uvarint(), in.uvarint()
		b.time += in.varint()
		b.crc = in.uint32()
		if b.encoding > frameColumns || plain == 0 || plain > maxBlock || stored > maxDecoded {
			return directory{}, errFooter
		}
		b.plainEnd += int64(plain)
		b.storedEnd += int64(stored)
		d.blocks = append(d.blocks, b)
	}
	if in.bad || d.last().storedEnd != storedSize {
		return directory{}, errFooter
	}
	return d, nil
}
