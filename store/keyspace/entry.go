package keyspace

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/value/kinds"
)

// Databases is the number of databases, numbered from 0.
const Databases = commit.Databases

// MaxStringSize is the length of the longest string value.
const MaxStringSize = 512 << 20

var (
	// ErrWrongType reports an operation on a key that holds another type.
	ErrWrongType = errors.New("the key holds another type of value")
	// ErrTooLarge reports a string that would pass MaxStringSize.
	ErrTooLarge = errors.New("a string cannot be longer than 512 MB")
	// ErrTooLargeToCopy reports a copy or move of a collection of 2 GB or more.
	ErrTooLargeToCopy = errors.New("a collection of 2 GB or more cannot be copied, moved or renamed")
	// ErrMemoryLimit refuses a write because Limits.MaxMemory is reached and
	// nothing can be evicted.
	ErrMemoryLimit = errors.New("the memory limit is reached")
	// ErrCapacity refuses a new key because Limits.Capacity is reached and
	// nothing can be evicted.
	ErrCapacity = errors.New("the limit on keys is reached")
	// ErrClosed reports the use of a closed store.
	ErrClosed = errors.New("the store is closed")
)

// A Kind is the type of a value. The numbers are part of the file format.
type Kind uint8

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

// String returns the name that Redis's TYPE gives.
func (k Kind) String() string { return kinds.Name(k) }

// Meta is all that is known of a key apart from its value. The zero Meta is an
// absent key.
type Meta struct {
	Kind     Kind
	Version  uint64
	Created  int64 // when the key last came into being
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

// An Entry is a key with its whole value. A collection's is in an encoding of
// Yore's own.
type Entry struct {
	Meta
	DB    int
	Key   []byte
	Value []byte
}

const nanosPerMilli = 1_000_000

// Passed is the one rule of expiry: a key is gone from its deadline on.
func Passed(deadline, t int64) bool { return deadline != 0 && t/nanosPerMilli >= deadline }
