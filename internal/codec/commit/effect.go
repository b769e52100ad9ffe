// Package commit encodes what a commit changed, key by key. The keyspace
// writes these bytes, and the log stores them.
//
// A commit records outcomes, never the command that led to them, so applying
// it needs no clock, no randomness and no script.
package commit

import (
	"encoding/binary"
	"errors"
)

// MaxValueSize is the largest Value that a frame of the log can hold, with room to spare.
const MaxValueSize = 3 << 30

// An Op says what an effect did. The numbers are part of the file format.
type Op uint8

const (
	// Put gives the key a whole value.
	Put Op = 1
	// Patch changes part of the key's value; Value is in the type's own
	// patch format.
	Patch Op = 2
	// Retime changes only the key's deadline.
	Retime Op = 3
	// Restate repeats the whole value after the same commit's patches, so
	// that a read of the past need go no further back.
	Restate Op = 4
	// Delete removes the key. Version is that of the tombstone.
	Delete Op = 5
	// Expire removes a key whose deadline has passed. Version is the one
	// that expired.
	Expire Op = 6
	// Evict removes a key to make room. Version is the one that was evicted.
	Evict Op = 7
	// Flush empties a database and names no key. Each live key gets a
	// tombstone one above the larger of its own version and Version,
	// unless the same commit made its version: then the tombstone has that one.
	Flush Op = 8

	// Forget asks for the key's history up to this commit to be erased. Version is at
	// or above every version that the key has had, and Value is its ForgetValue.
	// Created is one more than the number of the key's range of slots.
	Forget Op = 9
	// Forgotten is a Forget that has been carried out. It has no key.
	Forgotten Op = 10
	// blank is any other effect once it has been erased.
	blank Op = 11
	// Library stores the function library that Key names, or with no Value removes it.
	Library Op = 12

	// ImportSlots adds ranges of slots that come from another shard: see SlotImport.
	ImportSlots Op = 13
	// DropKeys removes the keys of the ranges in Value, and leaves no tombstones. It
	// covers one of the 64 parts of the keyspace, whose number is in Kind.
	DropKeys Op = 14
	// RemoveSlots follows the last DropKeys. It asks for the ranges' history to be erased.
	RemoveSlots Op = 15

	// Rename gives the key the value that another key has, which Value names: see Source.
	// That key's Delete follows. It needs storage format 2.
	Rename Op = 16
	// RenamedValue changes nothing. It holds the value that the key got from the Rename
	// with this Version, for when that Rename's source has been erased. It may have pieces.
	RenamedValue Op = 17

	// Upstream changes what the store knows of the primary that it follows: see UpstreamState.
	// It comes after the commit's other effects, and needs storage format 2.
	Upstream Op = 18

	lastOp = Upstream
)

// Builds reports whether the effect needs the key's earlier value.
func (op Op) Builds() bool { return op == Patch || op == Retime }

// Removes reports whether the key is absent after the effect.
func (op Op) Removes() bool { return op >= Delete && op <= Forgotten }

// Keyed reports whether the effect names a key.
func (op Op) Keyed() bool {
	return op != Flush && op != Forgotten && op < Library || op == Rename || op == RenamedValue
}

// Moves reports whether the effect is part of a move of ranges.
func (op Op) Moves() bool { return op >= ImportSlots && op <= RemoveSlots }

// An Effect is one change to one key.
//
//	op db kind | version created deadline len(key) len(value) | key value
//	3 bytes      5 unsigned varints
//
// A database from 254 up takes two more bytes: see AppendDB.
type Effect struct {
	Op       Op
	DB       uint16
	Kind     uint8
	Version  uint64
	Created  int64 // with a whole value: Unix nanoseconds, or 0 for this commit's time; see also IsPiece
	Deadline int64 // Unix milliseconds, or 0 for none
	Key      []byte
	Value    []byte
}

// Flushes reports whether a Flush empties a database.
func (e *Effect) Flushes(db int) bool { return int(e.DB) == db || e.DB == AllDatabases }

// IsNote reports whether the effect only carries the note of an undo, which says what the effect
// before it took back. It is a Retime to the deadline that the key has, so a reader may ignore it,
// and it is valid in every storage format. An undo's Delete has the note as its own Value.
func (e *Effect) IsNote() bool { return e.Op == Retime && len(e.Value) > 0 }

// ErrMalformed reports bytes that no encoder of this package wrote.
var ErrMalformed = errors.New("malformed commit")

func (e *Effect) appendTo(b []byte) []byte {
	b = append(AppendDB(append(b, byte(e.Op)), e.DB), e.Kind)
	b = binary.AppendUvarint(b, e.Version)
	b = appendTime(b, uint64(e.Created))
	b = binary.AppendUvarint(b, uint64(e.Deadline))
	b = binary.AppendUvarint(b, uint64(len(e.Key)))
	b = binary.AppendUvarint(b, uint64(len(e.Value)))
	b = append(b, e.Key...)
	return append(b, e.Value...)
}

// Decode reads one effect from the front of b and returns the rest.
func (e *Effect) Decode(b []byte) (rest []byte, ok bool) {
	if len(b) < 3 {
		return nil, false
	}
	db, size := DecodeDB(b[1:])
	if size == 0 || len(b) < size+2 {
		return nil, false
	}
	e.Op, e.DB, e.Kind = Op(b[0]), db, b[size+1]
	b = b[size+2:]
	var fields [5]uint64
	for i := range fields {
		if len(b) > 0 && b[0] < 0x80 {
			fields[i], b = uint64(b[0]), b[1:]
			continue
		}
		v, n := readTime(b)
		if n <= 0 || int64(v) < 0 {
			return nil, false
		}
		fields[i], b = v, b[n:]
	}
	e.Version, e.Created, e.Deadline = fields[0], int64(fields[1]), int64(fields[2])
	keyEnd, end := fields[3], fields[3]+fields[4]
	if end > uint64(len(b)) {
		return nil, false
	}
	e.Key, e.Value = b[:keyEnd:keyEnd], b[keyEnd:end:end]
	validDB := e.DB != AllDatabases || e.Op == Flush
	return b[end:], validDB && e.Op >= Put && e.Op <= lastOp && (e.Op < Forget || e.validValue())
}

func (e *Effect) validValue() bool {
	switch n := len(e.Value); e.Op {
	case Forget, Forgotten:
		return n == 8
	case ImportSlots:
		return n > slotImportSize && n%rangesSize == 0
	case DropKeys, RemoveSlots:
		return n == rangesSize
	case Rename:
		_, size := DecodeDB(e.Value)
		return size > 0
	case Upstream:
		return e.validUpstream()
	}
	return true
}
