package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// What a file starts with. Digits fill the rest of its header.
const (
	redisMagic  = "REDIS"
	valkeyMagic = "VALKEY"

	// HeaderSize is the number of bytes that HasMagic needs at most.
	HeaderSize = 9
)

// HasMagic reports whether head is the start of an RDB file.
func HasMagic(head []byte) bool {
	return bytes.HasPrefix(head, []byte(redisMagic)) || bytes.HasPrefix(head, []byte(valkeyMagic))
}

// A Visitor takes what a file holds. An error from it ends the reading, and is returned as it is.
type Visitor interface {
	// Aux takes a fact about the file, such as repl-stream-db.
	Aux(name, value string) error
	// Entry takes a key, whose bytes are valid only during the call. Its database may
	// be one that Yore does not have, and its deadline may have passed.
	Entry(*kv.Entry) error
	// Library takes the source of a function library.
	Library(source string) error
	// Skip takes a *Fault for something sound that has been passed over. Its cause is
	// ErrForeignType, ErrModuleData or ErrEmpty.
	Skip(reason error) error
}

// Read passes the contents of an RDB file to v, holding one value at a time, and returns
// the file's length. Idle times are counted back from now. The checksum comes last, so only
// a nil error says that what v got was sound.
//
// Read waits for no byte beyond the checksum, and leaves in r whatever follows it.
func Read(r *bufio.Reader, now time.Time, v Visitor) (length int64, err error) {
	f := fileReader{decoder: decoder{input: input{source: r}}, now: now, visitor: v}
	version := f.readHeader()
	for op := f.byte(); op != opEnd && f.ok(); op = f.byte() {
		if err := f.readRecord(op); err != nil {
			return f.offset(), err
		}
	}
	if version >= checksumVersion {
		// With "rdbchecksum no", Redis writes zero.
		if want, got := f.checksum(), f.little(8); got != want && got != 0 {
			f.fail("the file fails its checksum")
		}
	}
	f.release()
	return f.offset(), f.err
}

// ErrMoreFollows is the cause of a Fault at the end of what would be a whole file.
var ErrMoreFollows = errors.New("more follows the end of the RDB data")

// ReadWhole is Read for a file that has nothing after its checksum.
func ReadWhole(r *bufio.Reader, now time.Time, v Visitor) (length int64, err error) {
	if length, err = Read(r, now, v); err != nil {
		return length, err
	}
	switch _, err = r.Peek(1); {
	case err == nil:
		return length, &Fault{Offset: length, Reason: ErrMoreFollows.Error(), Cause: ErrMoreFollows}
	case errors.Is(err, io.EOF):
		return length, nil
	}
	return length, err
}

type fileReader struct {
	decoder
	now         time.Time
	visitor     Visitor
	entry       kv.Entry // with what the records so far have said of the next key
	hasMetadata bool     // modules have attached something to the next key
}

func (f *fileReader) readHeader() int {
	header := f.take(HeaderSize)
	digits := bytes.TrimPrefix(header, []byte(redisMagic))
	digits, f.valkey = bytes.CutPrefix(digits, []byte(valkeyMagic))
	version, err := strconv.Atoi(string(digits))
	switch {
	case !HasMagic(header) || err != nil || version < 1:
		f.fail("this is not an RDB file")
	case f.valkey && version != valkeyVersion:
		f.refuse(ErrUnsupported, "Valkey's RDB version %d is not one that Yore reads, which is %d", version, valkeyVersion)
	case !f.valkey && version > newestVersion:
		f.refuse(ErrUnsupported, "RDB version %d is newer than Yore reads, which is up to %d", version, newestVersion)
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
		if name, value := f.appendString(nil), f.appendString(nil); f.ok() {
			return f.visitor.Aux(string(name), string(value))
		}
	case opKeyMetadata:
		if f.valkey {
			f.string()
			f.repeat(func() { _, _ = f.length(), f.length() })
		} else {
			f.skipKeyMetadata()
			f.hasMetadata = true
		}
	case opSizes:
		_, _ = f.length(), f.length()
	case opSlotSizes:
		_, _, _ = f.length(), f.length(), f.length()
	case opLibrary:
		if source := f.string(); f.ok() {
			return f.visitor.Library(string(source))
		}
	case opDraftLibrary:
		f.refuse(ErrUnsupported, "a function library is from a release candidate of Redis 7.0")
	case opModuleData:
		return f.skip(ErrModuleData, nil, "there is data of the module type %s, and Yore has no modules", f.skipModule())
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
	defer func() { e.Meta, f.hasMetadata = kv.Meta{}, false }()
	if e.Key = f.appendString(e.Key[:0]); !f.ok() {
		return nil
	}
	if typ == typeModule {
		return f.skip(ErrForeignType, e.Key, foreignModule, f.skipModule())
	}
	if typ == typeArray && !f.valkey {
		f.skipArray()
		return f.skip(ErrForeignType, e.Key, foreignArray)
	}
	e.Kind, e.Value = f.value(typ)
	if fault, ok := errors.AsType[*Fault](f.err); ok {
		fault.Key = e.Key
	}
	switch {
	case !f.ok():
		return nil
	case e.Kind != kv.String && len(e.Value) == 0:
		return f.skip(ErrEmpty, e.Key, "the %s is empty", e.Kind)
	case f.hasMetadata:
		if err := f.skip(ErrModuleData, e.Key, "a module has attached data, and Yore has no modules"); err != nil {
			return err
		}
	}
	return f.visitor.Entry(e)
}

func (f *fileReader) skip(cause error, key []byte, format string, args ...any) error {
	if !f.ok() {
		return nil
	}
	return f.visitor.Skip(&Fault{Offset: f.offset(), Key: bytes.Clone(key), DB: f.entry.DB, Reason: fmt.Sprintf(format, args...), Cause: cause})
}
