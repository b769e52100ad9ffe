package kv

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/kinds"
)

// MaxStringSize is the length of the longest string value.
const MaxStringSize = 512 << 20

// A Kind is the type of a value. The numbers are part of the file format.
type Kind uint8

// String returns the name that Redis's TYPE gives.
func (k Kind) String() string { return kinds.Name(k) }

// The kinds of value.
const (
	None   Kind = kinds.None // an absent key
	String Kind = kinds.String
	Hash   Kind = kinds.Hash
	List   Kind = kinds.List
	Set    Kind = kinds.Set
	ZSet   Kind = kinds.ZSet
	Stream Kind = kinds.Stream
)

// Meta is all that is known of a key apart from its value. The zero Meta is an
// absent key.
type Meta struct {
	Kind     Kind
	Version  uint64
	Created  int64 // when the key was created, or created again after a removal
	Updated  int64 // the time of the commit that made this version
	Used     int64 // when it was last read or written
	Deadline int64 // Unix milliseconds, or 0 for none
	// Frequency is the logarithmic use counter of the LFU policies.
	Frequency uint8
}

// Exists reports whether the key is present.
func (m Meta) Exists() bool { return m.Kind != None }

// ExpiredAt reports whether the deadline has come by time t.
func (m Meta) ExpiredAt(t int64) bool { return Passed(m.Deadline, t) }

// An Entry is a key with its whole value. A collection's Value is the whole encoding
// that package value describes.
type Entry struct {
	Meta
	DB    int
	Key   []byte
	Value []byte
	// Long takes the place of Value if that is too large to copy. Only the two readers of
	// snapshots set it: that of a store, and that of a file, which gives a StoredValue.
	Long LongValue
}

// A LongValue is a value that is handled in pieces. It is valid as long as its Entry's bytes.
type LongValue interface {
	// WriteJSON writes the value as a snapshot has it.
	WriteJSON(w *jsonbytes.Writer)
}

// A StoredValue is a LongValue that is still in its file. Each method reads it again, and
// returns an error if it is malformed.
type StoredValue interface {
	LongValue
	// Len returns the length of a string, and Fill puts the string in dst, which has that length.
	Len() (int, error)
	Fill(dst []byte) error
	// Collection returns a collection's large form.
	Collection() (value.Large, error)
}

// Fetch puts a Long value in Value, for a caller that needs all of it at once.
func (e *Entry) Fetch() error {
	if e.Long == nil {
		return nil
	}
	if stored, ok := e.Long.(StoredValue); ok {
		e.Long = nil
		return e.fetchStored(stored)
	}
	var text jsonbytes.Writer
	if e.Long.WriteJSON(&text); text.Err != nil {
		return text.Err
	}
	var in jsonbytes.Reader
	in.Reset(text.Buf)
	if t := kinds.Type(e.Kind); t != nil {
		e.Value = t.ReadJSON(nil, &in)
	} else {
		e.Value = in.Bytes()
	}
	if e.Long = nil; !in.Done() {
		return value.ErrMalformed
	}
	return nil
}

func (e *Entry) fetchStored(stored StoredValue) error {
	if e.Kind == String {
		n, err := StringLen(stored)
		if err != nil {
			return err
		}
		e.Value = make([]byte, n)
		return stored.Fill(e.Value)
	}
	large, err := stored.Collection()
	if err == nil {
		e.Value = large.AppendWhole(nil)
	}
	return err
}

// Check returns an error unless the value is well formed for its kind.
func (e *Entry) Check() (err error) {
	switch stored, ok := e.Long.(StoredValue); {
	case !ok:
		err = CheckValue(e.Kind, e.Value)
	case e.Kind == String:
		_, err = StringLen(stored)
	default:
		_, err = stored.Collection()
	}
	return err
}

// StringLen returns the length of a stored string, or an error if it is too large.
func StringLen(stored StoredValue) (int, error) {
	n, err := stored.Len()
	if n > MaxStringSize {
		return 0, ErrTooLarge
	}
	return n, err
}

// CheckValue is Entry.Check for a kind and a whole value.
func CheckValue(kind Kind, whole []byte) error {
	switch t := kinds.Type(kind); {
	case kind == String && len(whole) > MaxStringSize:
		return ErrTooLarge
	case kind == String:
		return nil
	case t == nil:
		return fmt.Errorf("%w: unknown type %d", commit.ErrMalformed, kind)
	case len(whole) == 0:
		return value.ErrMalformed
	default:
		return t.Check(whole)
	}
}

// Libraries is the source code of function libraries, by name. Libraries belong to no
// database and survive flushes. The store replaces the map and never changes it, so
// comparing pointers tells whether any library has changed.
type Libraries map[string]string
