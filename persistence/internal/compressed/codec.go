package compressed

import (
	"encoding/binary"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/yoredb/yore/persistence/internal/segment"
)

const (
	// blockSize is the most plain bytes that a Writer puts in a block. Reading a collection's past
	// decodes a block for each of its changes. Twice this size would double that time, and save a
	// tenth of the disk.
	blockSize = 16 << 10
	// maxBlock is the most that the format allows, and so what a Reader accepts.
	maxBlock = 32 << 10
	// maxDecoded bounds a block in its other two forms: as columns, and as it is stored.
	maxDecoded = 4 * maxBlock
)

// An encoder makes the stored form of blocks.
type encoder struct {
	zstd    *zstd.Encoder
	columns columnEncoder
	group   []byte
}

var encoders = sync.Pool{New: func() any {
	z, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(maxDecoded), zstd.WithEncoderCRC(false),
		zstd.WithAllLitEntropyCompression(true), zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		panic(err) // the options are constant
	}
	return &encoder{zstd: z}
}}

// encode appends the stored form of a block.
func (e *encoder) encode(stored, plain []byte, how encoding) []byte {
	if how == plainBytes {
		return e.zstd.EncodeAll(plain, stored)
	}
	e.columns.encode(plain)
	e.group = e.group[:0]
	for _, column := range e.columns.columns {
		e.group = binary.AppendUvarint(e.group, uint64(len(column)))
	}
	// A zstd frame has one Huffman table, so columns whose bytes are unalike get frames of their own.
	for i, column := range e.columns.columns {
		if (i == keys || i == values) && len(e.group) > 0 {
			stored = e.zstd.EncodeAll(e.group, stored)
			e.group = e.group[:0]
		}
		e.group = append(e.group, column...)
	}
	if len(e.group) == 0 {
		return stored
	}
	return e.zstd.EncodeAll(e.group, stored)
}

// A decoder makes the plain form of blocks.
type decoder struct {
	zstd    *zstd.Decoder
	columns columnDecoder
	stored  []byte // for the caller to read a block into
	decoded []byte
	plain   []byte
}

var decoders = sync.Pool{New: func() any {
	z, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxDecoded), zstd.WithDecoderLowmem(false))
	if err != nil {
		panic(err) // the options are constant
	}
	return &decoder{zstd: z, decoded: make([]byte, 0, 2*maxBlock)}
}}

// A span is some of the plain bytes of a block.
type span struct {
	offset   int64 // of the block, in the plain file
	size     int   // of the block
	from, to int   // within the block
}

// decode returns the bytes of a span, or nil if stored does not hold them. They are valid until
// the next call.
func (d *decoder) decode(stored []byte, how encoding, salt uint64, want span) []byte {
	plain, err := d.zstd.DecodeAll(stored, d.decoded[:0])
	if err != nil {
		return nil
	}
	if how == frameColumns {
		var first int
		var ok bool
		if d.plain, first, ok = d.columns.decode(d.plain[:0], plain, want); !ok {
			return nil
		}
		plain = d.plain
		segment.Seal(plain[first:], salt, want.offset+int64(first))
	} else if len(plain) != want.size {
		return nil
	}
	return plain[want.from:want.to]
}
