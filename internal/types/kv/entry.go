package kv

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/kinds"
)

// Databases is the number of databases, numbered from 0.
const Databases = commit.Databases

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
}

// Check returns an error unless the value is well formed for its kind.
func (e *Entry) Check() error { return CheckValue(e.Kind, e.Value) }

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
