package slab

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/types/kv"
)

// A Record is a key, its value and its Meta, packed with no pointers. The slice
// spans the record's whole slot, which may be longer than its contents.
//
//	0        8        16       24    32    33     34    35     36      38      40
//	version  created  updated  used  kind  flags  freq  stale  keylen  vallen
//
//	small:             key value
//	small with a TTL:  deadline key value
//	large:             deadline keylen32 vallen32 key value
//
// A collection that is not packed is on the Go heap, and its record's page points
// to it. The record is large, and its 8-byte value is the collection's size.
//
// While the transaction that changed it is open, updated holds a negative
// number, which points into that transaction's list of changes, and created is
// 0 if the key is new.
type Record []byte

const (
	atVersion   = 0
	atCreated   = 8
	atUpdated   = 16
	atUsed      = 24
	atKind      = 32
	atFlags     = 33
	atFrequency = 34
	atStale     = 35
	atKeyLen    = 36
	atValueLen  = 38
	headerSize  = 40

	atDeadline      = headerSize
	atLargeKeyLen   = 48
	atLargeValueLen = 52
	largeHeaderSize = 56
)

// Flags say which layout a record has.
type Flags byte

// Large reports whether the record is too large to share a page.
func (f Flags) Large() bool { return f&flagLarge != 0 }

const (
	flagTimed       = 1 << iota // there is room for a deadline
	flagLarge                   // the lengths are 32 bits wide
	flagUnpacked                // the value is a value.Large
	flagDead                    // out of the index, waiting for its slot to be reused
	flagTimedFields             // the value is a hash in which some field has a deadline
)

var le = binary.LittleEndian

// Layout returns the bytes that a record needs, and its flags. timed leaves room for a deadline.
func Layout(keyLen, valueLen int, timed bool) (size int, flags Flags) {
	size = headerSize + keyLen + valueLen
	if timed {
		size, flags = size+8, flagTimed
	}
	if size > MaxSlotSize {
		return largeHeaderSize + keyLen + valueLen, flagTimed | flagLarge
	}
	return size, flags
}

// Format lays the record out for key and a value of valueLen bytes. It leaves
// the Meta as it is.
func (r Record) Format(flags Flags, key []byte, valueLen int) {
	r[atFlags] = byte(flags)
	if flags&flagLarge != 0 {
		le.PutUint32(r[atLargeKeyLen:], uint32(len(key)))
	} else {
		le.PutUint16(r[atKeyLen:], uint16(len(key)))
	}
	r.SetValueLen(valueLen)
	copy(r.Key(), key)
}

// SetValueLen changes the length of the value, which must still fit the slot.
func (r Record) SetValueLen(n int) {
	if r[atFlags]&flagLarge != 0 {
		le.PutUint32(r[atLargeValueLen:], uint32(n))
	} else {
		le.PutUint16(r[atValueLen:], uint16(n))
	}
}

// bounds returns where the key starts, where the value starts, and where it ends.
func (r Record) bounds() (key, value, end int) {
	flags := r[atFlags]
	if flags&flagLarge != 0 {
		value = largeHeaderSize + int(le.Uint32(r[atLargeKeyLen:]))
		return largeHeaderSize, value, value + int(le.Uint32(r[atLargeValueLen:]))
	}
	key = headerSize + 8*int(flags&flagTimed)
	value = key + int(le.Uint16(r[atKeyLen:]))
	return key, value, value + int(le.Uint16(r[atValueLen:]))
}

// Key returns the key, in place.
func (r Record) Key() []byte {
	key, value, _ := r.bounds()
	return r[key:value:value]
}

// Value returns the value, in place.
func (r Record) Value() []byte {
	_, value, end := r.bounds()
	return r[value:end:end]
}

func (r Record) int(at int) int64       { return int64(le.Uint64(r[at:])) }
func (r Record) setInt(at int, v int64) { le.PutUint64(r[at:], uint64(v)) }

// Kind returns the type of the value.
func (r Record) Kind() kv.Kind { return kv.Kind(r[atKind]) }

// Version returns the key's version.
func (r Record) Version() uint64 { return le.Uint64(r[atVersion:]) }

// Dead reports whether the record has been freed.
func (r Record) Dead() bool { return r[atFlags]&flagDead != 0 }

// Unpacked reports whether the value is a collection that Slabs.Unpacked returns.
func (r Record) Unpacked() bool { return r[atFlags]&flagUnpacked != 0 }

// TimedFields reports whether the value is a hash in which some field has a deadline.
func (r Record) TimedFields() bool { return r[atFlags]&flagTimedFields != 0 }

// SetTimedFields sets that flag. Format clears it, and no layout Fits a record that has it.
func (r Record) SetTimedFields(timed bool) {
	if r[atFlags] &^= flagTimedFields; timed {
		r[atFlags] |= flagTimedFields
	}
}

// Stale returns what SetStale set. In a record that has been written since, it may be either.
func (r Record) Stale() bool { return r[atStale] != 0 }

// SetStale sets the mark by which a full copy knows the keys that it has not met.
func (r Record) SetStale(stale bool) {
	if r[atStale] = 0; stale {
		r[atStale] = 1
	}
}

// ValueSize returns the memory that the value takes.
func (r Record) ValueSize() int {
	if r.Unpacked() {
		return int(le.Uint64(r.Value()))
	}
	return len(r.Value())
}

// Pending reports whether the open transaction has changed the record.
func (r Record) Pending() bool { return r.int(atUpdated) < 0 }

// Deadline returns when the key expires, or 0 if it does not.
func (r Record) Deadline() int64 {
	if r[atFlags]&flagTimed == 0 {
		return 0
	}
	return r.int(atDeadline)
}

// Meta returns all that is known of the key apart from its value.
func (r Record) Meta() kv.Meta {
	return kv.Meta{
		Kind:      r.Kind(),
		Version:   r.Version(),
		Created:   r.int(atCreated),
		Updated:   r.int(atUpdated),
		Used:      r.int(atUsed),
		Deadline:  r.Deadline(),
		Frequency: r[atFrequency],
	}
}

// SetMeta stores m. The record must have been formatted with room for m's deadline.
func (r Record) SetMeta(m *kv.Meta) {
	le.PutUint64(r[atVersion:], m.Version)
	r.setInt(atCreated, m.Created)
	r.setInt(atUpdated, m.Updated)
	r.setInt(atUsed, m.Used)
	r[atKind], r[atFrequency] = byte(m.Kind), m.Frequency
	if r[atFlags]&flagTimed != 0 {
		r.setInt(atDeadline, m.Deadline)
	}
}

// Entry returns the record as an Entry that aliases it.
func (r Record) Entry(db int) kv.Entry {
	return kv.Entry{Meta: r.Meta(), DB: db, Key: r.Key(), Value: r.Value()}
}

// Touch loads the record's first cache lines. The caller must keep the result, or
// the compiler drops the loads.
func (r Record) Touch() uint64 {
	return uint64(r[0]) + uint64(r[min(64, len(r)-1)]) + uint64(r[min(128, len(r)-1)])
}

// Fits reports whether the record's slot can be reused for what Layout returned.
func (r Record) Fits(size int, flags Flags) bool {
	return Flags(r[atFlags]) == flags && fits(size, len(r))
}

// Created returns Meta.Created.
func (r Record) Created() int64 { return int64(le.Uint64(r[atCreated:])) }

// Updated returns Meta.Updated.
func (r Record) Updated() int64 { return int64(le.Uint64(r[atUpdated:])) }

// Used returns Meta.Used.
func (r Record) Used() int64 { return int64(le.Uint64(r[atUsed:])) }

// Frequency returns Meta.Frequency.
func (r Record) Frequency() uint8 { return r[atFrequency] }

// SetUse sets Meta.Used and Meta.Frequency.
func (r Record) SetUse(used int64, frequency uint8) {
	r.setInt(atUsed, used)
	r[atFrequency] = frequency
}

// SetCommitted gives a pending record the time of its commit.
func (r Record) SetCommitted(t int64) {
	r.setInt(atUpdated, t)
	if r.Created() == 0 {
		r.setInt(atCreated, t)
	}
}
