package format

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
)

// A sealed line is a JSON object whose last field is the checksum of all before it:
//
//	{"type":"header",…,"crc":"1c291ca3"}
const (
	sealOpen  = `,"crc":"`
	sealClose = "\"}\n"

	// SealSize is the length of that field with the end of the line.
	SealSize = len(sealOpen) + 8 + len(sealClose)
)

// SealLine closes the object that starts at b[start:] and ends the line.
func SealLine(b []byte, start int) []byte { return AppendSeal(b, Sum(0, b[start:])) }

// AppendSeal is SealLine for an object whose checksum is known.
func AppendSeal(b []byte, sum uint32) []byte {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], sum)
	return append(hex.AppendEncode(append(b, sealOpen...), raw[:]), sealClose...)
}

// OpenLine checks a sealed line and returns it without its seal.
func OpenLine(line []byte) (body []byte, ok bool) {
	if len(line) < SealSize {
		return nil, false
	}
	body = line[:len(line)-SealSize]
	var want [SealSize]byte
	return body, bytes.Equal(line[len(body):], AppendSeal(want[:0], Sum(0, body)))
}

// CheckVersion looks for a "format" field in a line that may have any other
// shape, and reports one above known.
func CheckVersion(line []byte, known uint64) error {
	_, rest, _ := bytes.Cut(line, []byte(`"format":`))
	rest = bytes.TrimLeft(rest, " ")
	var found uint64
	for i := 0; i < min(len(rest), 9) && rest[i]-'0' <= 9; i++ {
		found = found*10 + uint64(rest[i]-'0')
	}
	if found > known {
		return &Newer{found, known}
	}
	return nil
}
