// Package rdb reads and writes Redis's own serialization: RDB files, and the
// payloads of DUMP and FUNCTION DUMP. Values go to and from the whole encodings of
// the types below package value.
//
//	file    = "REDIS" version(4 digits) record… 0xff crc
//	record  = opcode operands | [deadline] [idle] [frequency] type string(key) value
//	payload = (type value | library…) version(2 bytes) crc
//	library = 0xf5 string(source)
//
// It reads all that Redis writes up to 7.2, apart from modules' data, and writes
// what Redis 7.0 reads. No input is trusted: memory is taken only for bytes that
// have arrived, or that those expand to.
package rdb

import (
	"fmt"
	"hash/crc64"
)

// The versions of the format.
const (
	writtenVersion  = 10 // Redis 7.0
	newestVersion   = 12 // Redis 7.4 and 8, whose new types are refused one by one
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
	typeFirstTimed    = 22 // from here to typeLastTimed, hashes whose fields expire
	typeLastTimed     = 25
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

// A Fault is input that is damaged, or that Yore cannot hold.
type Fault struct {
	Offset int64
	Key    []byte // nil outside a key's value
	Reason string
	// Unsupported says that the input may well be sound.
	Unsupported bool
}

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
