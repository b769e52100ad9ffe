package rdb

import (
	"encoding/binary"
	"math"

	"github.com/yoredb/yore/internal/value/hash"
)

// A hash whose fields expire has these layouts. Times are Unix milliseconds.
//
//	typeTimedHash       = least(8) count (offset string(field) string(value))…
//	typeTimedListpack   = least(8) string(listpack of (field value deadline)…)
//	typeValkeyTimedHash = count (string(field) string(value) deadline(8))…
//
// A field's deadline is least + offset − 1. An offset or deadline of 0 means none, but Valkey writes −1.
// The drafts of the first two have no least, and deadlines in place of offsets.

func (d *decoder) readTimedHash() {
	least := d.little(8)
	d.repeat(func() { d.readOffsetField(least) })
}

func (d *decoder) readDraftTimedField() { d.readOffsetField(1) }

func (d *decoder) readOffsetField(least uint64) {
	offset := d.length()
	if field := d.readField(); offset != 0 {
		d.setDeadline(field, int64(min(least, math.MaxInt64/2)+min(offset-1, math.MaxInt64/2)))
	}
}

func (d *decoder) readTimedListpack() {
	d.take(8)
	packed(openListpack, (*decoder).takeTimedField)(d)
}

func (d *decoder) takeTimedField(p *pack) {
	field := p.next()
	d.addField(field, p.next())
	if deadline := p.int(); deadline != 0 {
		d.setDeadline(field, deadline)
	}
}

func (d *decoder) readValkeyTimedField() {
	field := d.readField()
	if deadline := d.signed(8); deadline != -1 {
		d.setDeadline(field, deadline)
	}
}

func (d *decoder) setDeadline(field []byte, deadline int64) {
	if deadline < 0 {
		d.fail("the deadline of field %.100q is negative", field)
		return
	}
	hash.Of(&d.cell).SetDeadline(field, max(deadline, 1))
}

// leastDeadline returns the earliest deadline of a field that is not overdue, or 0 if there is none.
func leastDeadline(h hash.Hash) (least int64) {
	if !h.Span().Timed() {
		return 0
	}
	for f := range h.Fields() {
		if f.Deadline != 0 && (least == 0 || f.Deadline < least) {
			least = f.Deadline
		}
	}
	return least
}

func appendTimedHash(dst []byte, h hash.Hash) []byte {
	least := leastDeadline(h)
	dst = appendCount(binary.LittleEndian.AppendUint64(dst, uint64(least)), h.Len())
	return appendTimedFields(dst, h, least)
}

func appendTimedFields(dst []byte, h hash.Hash, least int64) []byte {
	for f := range h.Fields() {
		dst = appendLength(dst, uint64(max(f.Deadline-least+1, 0)))
		dst = appendText(appendText(dst, f.Name), f.Value)
	}
	return dst
}
