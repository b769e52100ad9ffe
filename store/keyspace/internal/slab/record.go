package slab

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Record is a key, its value and its Meta, packed with no pointers. The slice
// spans the record's whole slot, which may be longer than its contents.
//
//	0        8     16     17    18      19     20                24
//	updated  used  flags  freq  keylen  slack  version and kind  optional words, key, value, slack
//
// The flags say which of these 8-byte words follow the header, in this order:
//
//	created           unless it equals updated, as it does until the key's second version
//	deadline          if there is one
//	version           if it needs more than 29 bits
//	keylen, vallen    32 bits each, if keylen or slack might not fit its byte
//
// So nothing is rounded, and only a write can change a record's size. A large record,
// which is too long to share a page, has all four words.
//
// A collection that is not packed is on the Go heap, and its record's page points
// to it. The record is large, and its 8-byte value is the collection's size.
//
// While the transaction that changed it is open, updated holds a negative
// number, which points into that transaction's list of changes, and created is
// 0 if the key is new.
type Record []byte

const (
	atUpdated   = 0
	atUsed      = 8
	atFlags     = 16
	atFrequency = 17
	atKeyLen    = 18
	atSlack     = 19 // how many bytes of the slot follow the value
	atKind      = 20 // the low bits of 32, of which the rest is the version
	headerSize  = 24

	largeHeaderSize = headerSize + 4*8

	kindBits        = 3
	kindMask        = 1<<kindBits - 1
	maxShortVersion = 1<<(32-kindBits) - 1
	maxShortKeyLen  = 255
	// maxShortSize is the most bytes of key and value whose slot is sure to have less than 256 to spare.
	maxShortSize = 1536
)

// Flags say which layout a record has.
type Flags byte

const (
	// One for each optional word, in their order.
	flagCreated = 1 << iota
	flagDeadline
	flagVersion
	flagLengths

	flagUnpacked    // the value is a value.Large
	flagDead        // out of the index, waiting for its slot to be reused
	flagTimedFields // the value is a hash in which some field has a deadline
	flagStale       // see SetStale

	allWords = flagCreated | flagDeadline | flagVersion | flagLengths
)

var le = binary.LittleEndian

// afterWords gives, for each set of optional words, the place that follows the header and those words.
var afterWords = [allWords + 1]uint8{24, 32, 32, 40, 32, 40, 40, 48, 32, 40, 40, 48, 40, 48, 48, 56}

// word returns the place of the optional word with a flag.
func (r Record) word(flag byte) int { return int(afterWords[r[atFlags]&(flag-1)&allWords]) }

func (r Record) has(flag byte) bool { return r[atFlags]&flag != 0 }

// Layout returns the bytes that a record needs, and its flags.
func Layout(keyLen, valueLen int, m *kv.Meta) (size int, flags Flags) {
	if m.Created != max(m.Updated, 0) {
		flags |= flagCreated
	}
	if m.Deadline != 0 {
		flags |= flagDeadline
	}
	if m.Version > maxShortVersion {
		flags |= flagVersion
	}
	if keyLen > maxShortKeyLen || keyLen+valueLen > maxShortSize {
		flags |= flagLengths
	}
	if size = int(afterWords[flags&allWords]) + keyLen + valueLen; size > MaxSlotSize {
		return largeHeaderSize + keyLen + valueLen, allWords
	}
	return size, flags
}

// Format lays the record out for key and a value of valueLen bytes. The caller goes on to call SetMeta.
func (r Record) Format(flags Flags, key []byte, valueLen int) {
	r[atFlags] = byte(flags)
	if r.has(flagLengths) {
		le.PutUint32(r[r.word(flagLengths):], uint32(len(key)))
	} else {
		r[atKeyLen] = byte(len(key))
	}
	r.SetValueLen(valueLen)
	copy(r[afterWords[flags&allWords]:], key)
}

// SetValueLen changes the length of the value, which must still fit the slot and the layout.
func (r Record) SetValueLen(n int) {
	if r.has(flagLengths) {
		le.PutUint32(r[r.word(flagLengths)+4:], uint32(n))
	} else {
		r[atSlack] = byte(len(r) - r.keyEnd() - n)
	}
}

// keyEnd returns where the key ends and the value starts.
func (r Record) keyEnd() int {
	start := int(afterWords[r[atFlags]&allWords])
	if r[atFlags]&flagLengths != 0 {
		return start + int(le.Uint32(r[start-8:]))
	}
	return start + int(r[atKeyLen])
}

// Key returns the key, in place.
func (r Record) Key() []byte {
	end := r.keyEnd()
	return r[afterWords[r[atFlags]&allWords]:end:end]
}

// Value returns the value, in place.
func (r Record) Value() []byte {
	start, end := r.keyEnd(), len(r)-int(r[atSlack])
	if r[atFlags]&flagLengths != 0 {
		end = start + int(le.Uint32(r[afterWords[r[atFlags]&allWords]-4:]))
	}
	return r[start:end:end]
}

// trimmed returns the shortest start of the slot that reads as the same record.
func (r Record) trimmed() Record {
	if r.has(flagLengths) {
		return r[:r.keyEnd()+len(r.Value())]
	}
	return r
}

func (r Record) int(at int) int64       { return int64(le.Uint64(r[at:])) }
func (r Record) setInt(at int, v int64) { le.PutUint64(r[at:], uint64(v)) }

// Kind returns the type of the value.
func (r Record) Kind() kv.Kind { return kv.Kind(r[atKind] & kindMask) }

// Version returns the key's version.
func (r Record) Version() uint64 {
	if r.has(flagVersion) {
		return le.Uint64(r[r.word(flagVersion):])
	}
	return uint64(le.Uint32(r[atKind:]) >> kindBits)
}

// Dead reports whether the record has been freed.
func (r Record) Dead() bool { return r.has(flagDead) }

// Unpacked reports whether the value is a collection that Slabs.Unpacked returns.
func (r Record) Unpacked() bool { return r.has(flagUnpacked) }

// TimedFields reports whether the value is a hash in which some field has a deadline.
func (r Record) TimedFields() bool { return r.has(flagTimedFields) }

// SetTimedFields sets that flag. Format clears it, and no layout Fits a record that has it.
func (r Record) SetTimedFields(timed bool) {
	if r[atFlags] &^= flagTimedFields; timed {
		r[atFlags] |= flagTimedFields
	}
}

// Stale returns what SetStale set. In a record that has been written since, it may be either.
func (r Record) Stale() bool { return r.has(flagStale) }

// SetStale sets the mark by which a full copy knows the keys that it has not met.
func (r Record) SetStale(stale bool) {
	if r[atFlags] &^= flagStale; stale {
		r[atFlags] |= flagStale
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
	if !r.has(flagDeadline) {
		return 0
	}
	return r.int(r.word(flagDeadline))
}

// Meta returns all that is known of the key apart from its value.
func (r Record) Meta() (m kv.Meta) {
	r.ReadMeta(&m)
	return m
}

// ReadMeta is Meta without a copy, which would wait for the stores before it.
func (r Record) ReadMeta(m *kv.Meta) {
	m.Kind, m.Version, m.Deadline = r.Kind(), r.Version(), r.Deadline()
	m.Created, m.Updated = r.Created(), r.Updated()
	m.Used, m.Frequency = r.Used(), r.Frequency()
}

// SetMeta stores m. The record must be large, or have the Layout for m.
func (r Record) SetMeta(m *kv.Meta) {
	flags := r[atFlags]
	r.setInt(atUpdated, m.Updated)
	r.setInt(atUsed, m.Used)
	le.PutUint32(r[atKind:], uint32(m.Version)<<kindBits|uint32(m.Kind&kindMask))
	r[atFrequency] = m.Frequency
	if flags&flagCreated != 0 {
		r.setInt(headerSize, m.Created)
	}
	if flags&flagDeadline != 0 {
		r.setInt(r.word(flagDeadline), m.Deadline)
	}
	if flags&flagVersion != 0 {
		le.PutUint64(r[r.word(flagVersion):], m.Version)
	}
}

// Entry returns the record as an Entry that aliases it.
func (r Record) Entry(db int) kv.Entry {
	return kv.Entry{Meta: r.Meta(), DB: db, Key: r.Key(), Value: r.Value()}
}

// Prefetch starts to load the record's first cache lines.
func (r Record) Prefetch() { mem.Prefetch(r[:min(len(r), mem.PrefetchSize)]) }

// Fits reports whether the record's slot can be reused for what Layout returned.
func (r Record) Fits(size int, flags Flags) bool {
	return Flags(r[atFlags]&^flagStale) == flags && fits(size, len(r))
}

// Created returns Meta.Created.
func (r Record) Created() int64 {
	if r.has(flagCreated) {
		return r.int(headerSize)
	}
	return max(r.Updated(), 0)
}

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
	if r.has(flagCreated) && r.int(headerSize) == 0 {
		r.setInt(headerSize, t)
	}
}
