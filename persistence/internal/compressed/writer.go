package compressed

import (
	"bytes"
	"errors"
	"io"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// flushSize is how many stored bytes are gathered for one write.
const flushSize = 256 << 10

// A Writer compresses the bytes that are written to it. It decodes each block again and compares
// the result, since the plain file is about to be removed. So bytes that are damaged stay as they
// are, and never get a fresh checksum.
type Writer struct {
	out       io.Writer
	directory directory
	pending   []byte // plain bytes that are in no block yet
	stored    []byte // blocks that have not been written

	isSegment bool
	nextFrame int64 // where the first frame starts that no block has a part of
	time      int64 // of the last commit that a block has a part of
}

// NewWriter starts the compressed form of any file.
func NewWriter(out io.Writer) *Writer { return &Writer{out: out} }

// NewSegmentWriter starts the compressed form of the segment with that header, which must be
// written to it like the rest. A frame whose header is damaged gives a *format.Fault, because the
// times that Around relies on come from those headers.
func NewSegmentWriter(out io.Writer, h segment.Header) *Writer {
	return &Writer{out: out, directory: directory{salt: h.Salt}, isSegment: true, nextFrame: segment.HeaderSize, time: h.Start}
}

// Write implements io.Writer. After an error the file must be given up.
func (w *Writer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), blockSize-len(w.pending))
		w.pending, rest = append(w.pending, rest[:n]...), rest[n:]
		if len(w.pending) < blockSize {
			break
		}
		if err := w.addBlock(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// Finish writes the rest, and returns the size of the compressed file.
func (w *Writer) Finish() (int64, error) {
	for len(w.pending) > 0 {
		if err := w.addBlock(); err != nil {
			return 0, err
		}
	}
	footer := w.directory.footer()
	_, err := w.out.Write(append(w.stored, footer...))
	return w.directory.last().storedEnd + int64(len(footer)), err
}

// addBlock makes a block of the start of the pending bytes.
func (w *Writer) addBlock() error {
	prev := w.directory.last()
	size, how, err := w.nextBlock(prev.plainEnd)
	if err != nil {
		return err
	}
	plain, start := w.pending[:size], len(w.stored)
	if !w.store(plain, how, prev.plainEnd) {
		if how = plainBytes; !w.store(plain, how, prev.plainEnd) {
			return errors.New("a compressed block does not decode to what was compressed")
		}
	}
	stored := w.stored[start:]
	w.directory.blocks = append(w.directory.blocks, block{
		plainEnd:  prev.plainEnd + int64(size),
		storedEnd: prev.storedEnd + int64(len(stored)),
		time:      w.time,
		crc:       format.Sum(0, stored),
		encoding:  how,
	})
	w.pending = append(w.pending[:0], w.pending[size:]...)
	if len(w.stored) < flushSize {
		return nil
	}
	_, err = w.out.Write(w.stored)
	w.stored = w.stored[:0]
	return err
}

// nextBlock chooses the size and encoding of the block that starts at offset. In a segment that
// is the whole frames that fit, or else a piece of the header or of one large frame.
func (w *Writer) nextBlock(offset int64) (size int, how encoding, err error) {
	if !w.isSegment {
		return len(w.pending), plainBytes, nil
	}
	if offset < w.nextFrame {
		return int(min(w.nextFrame-offset, int64(len(w.pending)))), plainBytes, nil
	}
	for len(w.pending)-size >= segment.FrameOverhead {
		f, frameSize, err := segment.Peek(w.pending[size:], w.directory.salt, w.nextFrame)
		if err != nil {
			return 0, 0, err
		}
		fits := frameSize <= int64(len(w.pending)-size)
		if !fits && size > 0 {
			break
		}
		w.nextFrame += frameSize
		w.time = max(w.time, f.Time)
		if !fits {
			return len(w.pending), plainBytes, nil
		}
		size += int(frameSize)
	}
	if size == 0 {
		return 0, 0, &format.Fault{Offset: offset, Reason: "a frame is cut short"}
	}
	return size, frameColumns, nil
}

// store adds a block to w.stored, unless it would not decode to the same bytes.
func (w *Writer) store(plain []byte, how encoding, offset int64) (ok bool) {
	e, d := encoders.Get().(*encoder), decoders.Get().(*decoder)
	defer encoders.Put(e)
	defer decoders.Put(d)
	stored := e.encode(w.stored, plain, how)
	if !bytes.Equal(d.decode(stored[len(w.stored):], how, w.directory.salt, span{offset, len(plain), 0, len(plain)}), plain) {
		return false
	}
	w.stored = stored
	return true
}
