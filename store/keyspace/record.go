package keyspace

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/types/kv"
)

// A record is a key, its value and its Meta, packed with no pointers. The slice
// spans the record's whole slot, which may be longer than its contents.
//
//	0        8        16       24    32    33     34    36      38      40
//	version  created  updated  used  kind  flags  freq  keylen  vallen
//
//	small:             key value
//	small with a TTL:  deadline key value
//	large:             deadline keylen32 vallen32 key value
//
// A collection that is not packed hangs from its record's page. The record is
// large, and its value is 8 bytes: the size that the collection is counted at.
//
// While the transaction that changed it is open, updated holds a negative
// number, which points into that transaction's list of changes, and created is
// 0 if the key is new.
type record []byte

const (
	atVersion   = 0
	atCreated   = 8
	atUpdated   = 16
	atUsed      = 24
	atKind      = 32
	atFlags     = 33
	atFrequency = 34
	atKeyLen    = 36
	atValueLen  = 38
	headerSize  = 40

	atDeadline      = headerSize
	atLargeKeyLen   = 48
	atLargeValueLen = 52
	largeHeaderSize = 56
)

const (
	flagTimed    = 1 << iota // there is room for a deadline
	flagLarge                // the lengths are 32 bits wide
	flagUnpacked             // the value is a value.Large
	flagDead                 // out of the index, waiting for its slot to be reused
)

var le = binary.LittleEndian

// recordSize returns the bytes that a record needs, and its flags.
func recordSize(keyLen, valueLen int, timed bool) (size int, flags byte) {
	size = headerSize + keyLen + valueLen
	if timed {
		size, flags = size+8, flagTimed
	}
	if size > maxSlotSize {
		return largeHeaderSize + keyLen + valueLen, flagTimed | flagLarge
	}
	return size, flags
}

// format lays the record out for key and a value of valueLen bytes. It leaves
// the Meta as it is.
func (r record) format(flags byte, key []byte, valueLen int) {
	r[atFlags] = flags
	if flags&flagLarge != 0 {
		le.PutUint32(r[atLargeKeyLen:], uint32(len(key)))
	} else {
		le.PutUint16(r[atKeyLen:], uint16(len(key)))
	}
	r.setValueLen(valueLen)
	copy(r.key(), key)
}

func (r record) setValueLen(n int) {
	if r[atFlags]&flagLarge != 0 {
		le.PutUint32(r[atLargeValueLen:], uint32(n))
	} else {
		le.PutUint16(r[atValueLen:], uint16(n))
	}
}

// bounds returns where the key starts, where the value starts, and where it ends.
func (r record) bounds() (key, value, end int) {
	flags := r[atFlags]
	if flags&flagLarge != 0 {
		value = largeHeaderSize + int(le.Uint32(r[atLargeKeyLen:]))
		return largeHeaderSize, value, value + int(le.Uint32(r[atLargeValueLen:]))
	}
	key = headerSize + 8*int(flags&flagTimed)
	value = key + int(le.Uint16(r[atKeyLen:]))
	return key, value, value + int(le.Uint16(r[atValueLen:]))
}

func (r record) key() []byte {
	key, value, _ := r.bounds()
	return r[key:value:value]
}

func (r record) value() []byte {
	_, value, end := r.bounds()
	return r[value:end:end]
}

func (r record) int(at int) int64       { return int64(le.Uint64(r[at:])) }
func (r record) setInt(at int, v int64) { le.PutUint64(r[at:], uint64(v)) }

func (r record) kind() kv.Kind   { return kv.Kind(r[atKind]) }
func (r record) version() uint64 { return le.Uint64(r[atVersion:]) }
func (r record) dead() bool      { return r[atFlags]&flagDead != 0 }

func (r record) unpacked() bool { return r[atFlags]&flagUnpacked != 0 }

// valueSize returns the memory that the value takes.
func (r record) valueSize() int {
	if r.unpacked() {
		return int(le.Uint64(r.value()))
	}
	return len(r.value())
}

// memory returns what the key counts for against Limits.MaxMemory.
func (r record) memory() int64 {
	if r.unpacked() {
		return int64(len(r) + indexCost + r.valueSize())
	}
	return int64(len(r) + indexCost)
}

// pending reports whether the open transaction has changed the record.
func (r record) pending() bool { return r.int(atUpdated) < 0 }

func (r record) deadline() int64 {
	if r[atFlags]&flagTimed == 0 {
		return 0
	}
	return r.int(atDeadline)
}

func (r record) meta() kv.Meta {
	return kv.Meta{
		Kind:      r.kind(),
		Version:   r.version(),
		Created:   r.int(atCreated),
		Updated:   r.int(atUpdated),
		Used:      r.int(atUsed),
		Deadline:  r.deadline(),
		Frequency: r[atFrequency],
	}
}

// setMeta needs a record formatted with room for m's deadline.
func (r record) setMeta(m *kv.Meta) {
	le.PutUint64(r[atVersion:], m.Version)
	r.setInt(atCreated, m.Created)
	r.setInt(atUpdated, m.Updated)
	r.setInt(atUsed, m.Used)
	r[atKind], r[atFrequency] = byte(m.Kind), m.Frequency
	if r[atFlags]&flagTimed != 0 {
		r.setInt(atDeadline, m.Deadline)
	}
}

// entry returns the record as an Entry that aliases it.
func (r record) entry(db int) kv.Entry {
	return kv.Entry{Meta: r.meta(), DB: db, Key: r.key(), Value: r.value()}
}
