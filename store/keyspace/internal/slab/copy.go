package slab

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/types/kv"
)

// AppendCopy appends a copy of the record at r that outlasts any change to it: its
// length as an unsigned varint, and the record. If the value is not packed, the
// record's 8 bytes of value give the length of its whole encoding, which follows.
func (s *Slabs) AppendCopy(copies []byte, r Ref) []byte {
	rec := s.Record(r)
	_, _, end := rec.bounds()
	copies = append(binary.AppendUvarint(copies, uint64(end)), rec[:end]...)
	if rec.Unpacked() {
		start := len(copies)
		copies = s.Unpacked(r).AppendWhole(copies)
		le.PutUint64(copies[start-8:], uint64(len(copies)-start))
	}
	return copies
}

// CutCopy splits the first entry off what AppendCopy made.
func CutCopy(copies []byte, db int) (e kv.Entry, rest []byte) {
	size, n := binary.Uvarint(copies)
	rec := Record(copies[n:][:size])
	e, rest = rec.Entry(db), copies[n:][size:]
	if rec.Unpacked() {
		e.Value, rest = rest[:rec.ValueSize()], rest[rec.ValueSize():]
	}
	return e, rest
}
