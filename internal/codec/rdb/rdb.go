// Package rdb reads and writes Redis's own serialization: RDB files, and the
// payloads of DUMP and FUNCTION DUMP. Values go to and from the whole encodings of
// the types below package value.
//
//	file    = ("REDIS" version(4 digits) | "VALKEY" version(3 digits)) record… 0xff crc
//	record  = opcode operands | [deadline] [idle] [frequency] [metadata] type string(key) value
//	payload = (type value | library…) version(2 bytes) crc
//	library = 0xf5 string(source)
//
// It reads what Redis writes up to 8.8 and Valkey up to 9.1, apart from modules' data and
// arrays. It writes what Redis 7.0 reads, but a hash whose fields expire needs Redis 7.4.
// No input is trusted: memory is taken only for bytes that have arrived, or that those
// expand to.
package rdb

import (
	"errors"
	"fmt"
	"hash/crc64"
)

// The versions of the format.
const (
	writtenVersion  = 10 // Redis 7.0
	timedVersion    = 12 // Redis 7.4, the first with hashes whose fields expire
	newestVersion   = 14 // Redis 8.8
	valkeyVersion   = 80 // Valkey 9; earlier releases write Redis's versions
	checksumVersion = 5  // the first whose files end in a CRC
)

// The types of value, each of which names an encoding too.
const (
	typeString        = 0
	typeList          = 1
	typeSet           = 2
	typeZSetText      = 3
	typeHash          = 4
	typeZSet          = 5
	typeOldModule     = 6
	typeModule        = 7
	typeHashZipmap    = 9
	typeListZiplist   = 10
	typeSetIntset     = 11
	typeZSetZiplist   = 12
	typeHashZiplist   = 13
	typeListZiplists  = 14
	typeStream5       = 15 // as Redis 5 writes it
	typeHashListpack  = 16
	typeZSetListpack  = 17
	typeListListpacks = 18
	typeStream70      = 19
	typeSetListpack   = 20
	typeStream72      = 21
)

// From here on, Redis and Valkey give the same numbers different meanings.
const (
	firstForkedType = 22

	typeDraftTimedHash     = 22 // only in release candidates of Redis 7.4, like the next
	typeDraftTimedListpack = 23
	typeTimedHash          = 24 // a hash whose fields expire
	typeTimedListpack      = 25
	typeStream86           = 26
	typeStream88           = 27
	typeArray              = 28
	opKeyMetadata          = 0xf3 // in Valkey, the slots that are being imported

	typeValkeyTimedHash = 22
)

// The opcodes, which share a byte with the types.
const (
	opSlotSizes       = 0xf4
	opLibrary         = 0xf5
	opDraftLibrary    = 0xf6 // only in release candidates of Redis 7.0
	opModuleData      = 0xf7
	opIdle            = 0xf8
	opFrequency       = 0xf9
	opAux             = 0xfa
	opSizes           = 0xfb
	opDeadline        = 0xfc
	opDeadlineSeconds = 0xfd
	opSelect          = 0xfe
	opEnd             = 0xff
)

// The causes of a Fault in input that may well be sound.
var (
	// ErrForeignType is a key of a type that Yore lacks: a module's, or an array.
	ErrForeignType = errors.New("a type that Yore lacks")
	// ErrModuleData is what a module keeps beside the keys or attaches to one. No value is lost with it.
	ErrModuleData = errors.New("a module's own data")
	// ErrEmpty is a collection with nothing in it, which Redis leaves out too.
	ErrEmpty = errors.New("an empty collection")
	// ErrUnsupported is any other: a newer version, say.
	ErrUnsupported = errors.New("not supported")
)

// A Fault is input that is damaged, or that Yore cannot hold.
type Fault struct {
	Offset int64
	Key    []byte // nil outside a key's value
	DB     int    // of Key, in what a Visitor is told to skip
	Reason string
	Cause  error // one of this package's errors, or nil for damage
}

func (f *Fault) Unwrap() error { return f.Cause }

func (f *Fault) Error() string {
	if f.Key == nil {
		return fmt.Sprintf("at offset %d, %s", f.Offset, f.Reason)
	}
	return fmt.Sprintf("at offset %d, in key %.200q, %s", f.Offset, f.Key, f.Reason)
}

var jones = crc64.MakeTable(0x95ac9329ac4bc9b5)

// checksum continues Redis's CRC-64, which unlike Go's inverts neither its seed
// nor its result.
func checksum(seed uint64, b []byte) uint64 { return ^crc64.Update(^seed, jones, b) }
