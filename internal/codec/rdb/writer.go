package rdb

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/yoredb/yore/internal/types/kv"
)

// A Writer writes an RDB file. Keys may come in any order, but Redis refuses a file
// in which one comes twice.
type Writer struct {
	out     io.Writer
	buf     []byte
	sum     uint64
	db      int
	version uint16 // that the values so far need
	flushed int64
}

// NewWriter starts a file. If out is an io.WriterAt, the file must start at its offset 0.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, buf: header(writtenVersion), db: -1, version: writtenVersion}
}

// NewOldestWriter is NewWriter for a file of the oldest version that holds what is added: that of
// Redis 6, until a stream or a library needs Redis 7.0. The file must start at out's offset 0.
func NewOldestWriter(out interface {
	io.Writer
	io.WriterAt
}) *Writer {
	return &Writer{out: out, buf: header(redis6Version), db: -1, version: redis6Version}
}

func header(version uint16) []byte { return fmt.Appendf(nil, "%s%04d", redisMagic, version) }

// raiseVersion corrects the header, if that can still be changed. If not, the file is as good: Redis
// goes by the types, and a release that lacks one refuses the file there.
func (w *Writer) raiseVersion(version uint16) {
	if version <= w.version {
		return
	}
	old, raised := header(w.version), header(version)
	if w.version = version; w.flushed == 0 {
		copy(w.buf, raised)
		return
	}
	file, ok := w.out.(io.WriterAt)
	if !ok {
		return
	}
	if _, err := file.WriteAt(raised, 0); err != nil {
		return
	}
	// This CRC is linear, so it changes by the CRC of the change.
	change, zeros := checksum(0, old)^checksum(0, raised), make([]byte, bufferSize)
	for left := w.flushed - HeaderSize; left > 0; left -= bufferSize {
		change = checksum(change, zeros[:min(left, bufferSize)])
	}
	w.sum ^= change
}

// YoreAux names the fact that Yore, of some version, wrote a file.
const YoreAux = "yore-ver"

// Aux adds a fact about the file. A reader skips one that it does not know.
func (w *Writer) Aux(name, value string) {
	w.buf = appendString(appendString(append(w.buf, opAux), name), value)
}

// Library adds the source of a function library.
func (w *Writer) Library(source string) error {
	w.raiseVersion(writtenVersion)
	w.buf = appendString(append(w.buf, opLibrary), source)
	return w.flush(bufferSize)
}

// Entry adds a key with its value and deadline.
func (w *Writer) Entry(e *kv.Entry) error {
	if e.Long != nil {
		return w.longEntry(e)
	}
	c := cellOf(e)
	typ, _ := typeOf(e.Kind, c)
	w.begin(e, typ)
	w.buf = appendValue(w.buf, typ, c)
	return w.flush(bufferSize)
}

// begin adds all of a key's record but the value.
func (w *Writer) begin(e *kv.Entry, typ byte) {
	if e.DB != w.db {
		w.buf, w.db = appendCount(append(w.buf, opSelect), e.DB), e.DB
	}
	if e.Deadline != 0 {
		w.buf = binary.LittleEndian.AppendUint64(append(w.buf, opDeadline), uint64(e.Deadline))
	}
	switch typ {
	case typeStream70:
		w.raiseVersion(writtenVersion)
	case typeTimedHash:
		w.raiseVersion(timedVersion)
	}
	w.buf = appendString(append(w.buf, typ), e.Key)
}

// Finish writes the checksum.
func (w *Writer) Finish() error {
	w.buf = append(w.buf, opEnd)
	w.buf = binary.LittleEndian.AppendUint64(w.buf, checksum(w.sum, w.buf))
	return w.flush(0)
}

// flush writes the buffer if it has reached a size.
func (w *Writer) flush(size int) error {
	if len(w.buf) < size {
		return nil
	}
	_, err := w.out.Write(w.buf)
	w.flushed += int64(len(w.buf))
	w.sum, w.buf = checksum(w.sum, w.buf), w.buf[:0]
	return err
}
