package rdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// Magic is what an RDB file starts with.
const Magic = "REDIS"

// A Visitor takes what a file holds. An error from it ends the reading.
type Visitor interface {
	// Entry takes a key, whose bytes are valid only during the call. Its database may
	// be one that Yore does not have, and its deadline may have passed.
	Entry(*kv.Entry) error
	// Library takes the source of a function library.
	Library(source string) error
	// Skip takes the reason why something sound has been passed over.
	Skip(reason error) error
}

// Read passes the contents of an RDB file to v, holding one value at a time. Idle
// times are counted back from now. The checksum comes last, so only a nil error says
// that what v got was sound.
func Read(r io.Reader, now time.Time, v Visitor) error {
	f := fileReader{decoder: decoder{input: input{source: r}}, now: now, visitor: v}
	version := f.readHeader()
	for op := f.byte(); op != opEnd && f.ok(); op = f.byte() {
		if err := f.readRecord(op); err != nil {
			return err
		}
	}
	if version >= checksumVersion {
		// With "rdbchecksum no", Redis writes zero.
		if want, got := f.checksum(), f.little(8); got != want && got != 0 {
			f.fail("the file fails its checksum")
		}
	}
	if f.has(1) {
		f.fail("more follows the end of the RDB data; if this is an append-only file, import from a Redis that has loaded it")
	}
	return f.err
}

type fileReader struct {
	decoder
	now     time.Time
	visitor Visitor
	entry   kv.Entry // with what the records so far have said of the next key
}

func (f *fileReader) readHeader() int {
	digits, isRDB := bytes.CutPrefix(f.take(len(Magic)+4), []byte(Magic))
	version, err := strconv.Atoi(string(digits))
	switch {
	case !isRDB || err != nil || version < 1:
		f.fail("this is not an RDB file")
	case version > newestVersion:
		f.refuse("RDB version %d is newer than Yore reads, which is up to %d", version, newestVersion)
	}
	return version
}

// readRecord returns only the visitor's errors.
func (f *fileReader) readRecord(op byte) error {
	e := &f.entry
	switch op {
	case opSelect:
		e.DB = int(min(f.length(), math.MaxInt32))
	case opDeadline:
		e.Deadline = max(f.signed(8), 1)
	case opDeadlineSeconds:
		e.Deadline = max(f.signed(4)*1000, 1)
	case opIdle:
		e.Used = UsedAt(f.now.UnixNano(), f.length())
	case opFrequency:
		e.Frequency = f.byte()
	case opAux:
		f.string()
		f.string()
	case opSizes:
		_, _ = f.length(), f.length()
	case opSlotSizes:
		_, _, _ = f.length(), f.length(), f.length()
	case opLibrary:
		if source := f.string(); f.ok() {
			return f.visitor.Library(string(source))
		}
	case opDraftLibrary:
		f.refuse("a function library is from a release candidate of Redis 7.0")
	case opModuleData:
		return f.skip(nil, "there is data of the module type %s, and Yore has no modules", f.skipModule())
	default:
		return f.readKey(op)
	}
	return nil
}

// UsedAt returns when a key was last used that has been idle for some seconds. Both
// times are Unix nanoseconds, and above zero.
func UsedAt(now int64, idle uint64) int64 {
	const second = int64(time.Second)
	return max(now-int64(min(idle, uint64(now/second)))*second, 1)
}

func (f *fileReader) readKey(typ byte) error {
	e := &f.entry
	defer func() { e.Meta = kv.Meta{} }()
	if e.Key = f.appendString(e.Key[:0]); !f.ok() {
		return nil
	}
	if typ == typeModule {
		return f.skip(e.Key, "the value belongs to the module type %s, and Yore has no modules", f.skipModule())
	}
	e.Kind, e.Value = f.value(typ)
	if fault, ok := errors.AsType[*Fault](f.err); ok {
		fault.Key = e.Key
	}
	switch {
	case !f.ok():
		return nil
	case e.Kind != kv.String && len(e.Value) == 0:
		return f.skip(e.Key, "the %s is empty", e.Kind.String())
	}
	return f.visitor.Entry(e)
}

func (f *fileReader) skip(key []byte, format, name string) error {
	if !f.ok() {
		return nil
	}
	return f.visitor.Skip(&Fault{Offset: f.offset(), Key: bytes.Clone(key), Reason: fmt.Sprintf(format, name), Unsupported: true})
}

// A Writer writes an RDB file. Keys may come in any order, but Redis refuses a file
// in which one comes twice.
type Writer struct {
	out io.Writer
	buf []byte
	sum uint64
	db  int
}

// NewWriter starts a file.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, buf: fmt.Appendf(nil, "%s%04d", Magic, writtenVersion), db: -1}
}

// Library adds the source of a function library.
func (w *Writer) Library(source string) error {
	w.buf = appendString(append(w.buf, opLibrary), source)
	return w.flush(bufferSize)
}

// Entry adds a key with its value and deadline.
func (w *Writer) Entry(e *kv.Entry) error {
	if e.DB != w.db {
		w.buf, w.db = appendCount(append(w.buf, opSelect), e.DB), e.DB
	}
	if e.Deadline != 0 {
		w.buf = binary.LittleEndian.AppendUint64(append(w.buf, opDeadline), uint64(e.Deadline))
	}
	w.buf = appendValue(appendString(append(w.buf, writtenTypes[e.Kind]), e.Key), e.Kind, cellOf(e))
	return w.flush(bufferSize)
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
	w.sum, w.buf = checksum(w.sum, w.buf), w.buf[:0]
	return err
}
