package hash

import (
	"encoding/binary"
	"iter"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// The whole encoding is a table of fields and values. That of a timed hash has a header, whose
// first byte no table starts with, and a third item in each row: the deadline, or no bytes.
//
//	| 0 | first | last | all | count | length field | length value | length deadline | …
//	  1     6       6     1    bytes; a deadline is 6 bytes, little-endian
var (
	shape      = table.Shape{Width: 2, MaxPacked: 512}
	timedShape = table.Shape{Width: 3, MaxPacked: shape.MaxPacked}
)

const (
	timedMark    = 0
	deadlineSize = 6
	headerSize   = 2 + 2*deadlineSize
)

func isTimed(whole []byte) bool { return len(whole) >= headerSize && whole[0] == timedMark }

// AppendHeader appends the start of a timed hash's whole encoding, which is all that SpanOf reads.
func (s Span) AppendHeader(dst []byte) []byte { return s.appendAfter(dst, timedMark) }

func (s Span) appendAfter(dst []byte, mark byte) []byte {
	dst = appendDeadline(appendDeadline(append(dst, mark), s.First), s.Last)
	if s.All {
		return append(dst, 1)
	}
	return append(dst, 0)
}

func readSpan(header []byte) Span {
	return Span{First: readDeadline(header[1:]), Last: readDeadline(header[1+deadlineSize:]), All: header[headerSize-1] != 0}
}

func appendDeadline(dst []byte, deadline int64) []byte {
	return binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint32(dst, uint32(deadline)), uint16(deadline>>32))
}

func readDeadline(b []byte) int64 {
	if len(b) < deadlineSize {
		return 0
	}
	return int64(binary.LittleEndian.Uint32(b)) | int64(binary.LittleEndian.Uint16(b[4:]))<<32
}

func appendDeadlineItem(dst []byte, deadline int64) []byte {
	if deadline == 0 {
		return append(dst, 0)
	}
	return appendDeadline(append(dst, deadlineSize), deadline)
}

// takeDeadline reads a deadline's item from outside the process.
func takeDeadline(r *value.Reader) int64 {
	item := r.Item()
	deadline := readDeadline(item)
	if len(item) != 0 && (len(item) != deadlineSize || deadline == 0 || deadline > MaxDeadline) {
		r.Fail()
	}
	return deadline
}

func appendPair(dst, field, val []byte) []byte {
	return value.AppendItem(value.AppendItem(dst, field), val)
}

func appendTimedRow(dst []byte, f Field) []byte {
	return appendDeadlineItem(appendPair(dst, f.Name, f.Value), f.Deadline)
}

func cutRow(rows []byte, timed bool) (f Field, rest []byte) {
	f.Name, rest = value.CutItem(rows)
	if f.Value, rest = value.CutItem(rest); timed {
		var item []byte
		item, rest = value.CutItem(rest)
		f.Deadline = readDeadline(item)
	}
	return f, rest
}

func tableOf(whole []byte) []byte {
	if isTimed(whole) {
		return whole[headerSize:]
	}
	return whole
}

func recount(whole []byte, delta int) []byte {
	return table.Recount(whole, len(whole)-len(tableOf(whole)), delta)
}

// findRow returns where a field's row starts and ends, or zeros.
func findRow(whole, field []byte) (start, end int, found bool) {
	if !isTimed(whole) {
		return shape.Find(whole, field)
	}
	if start, end, found = timedShape.Find(whole[headerSize:], field); !found {
		return 0, 0, false
	}
	return headerSize + start, headerSize + end, true
}

func fieldsOf(whole []byte) iter.Seq[Field] {
	return func(yield func(Field) bool) {
		timed := isTimed(whole)
		for _, rows := table.Split(tableOf(whole)); len(rows) > 0; {
			var f Field
			if f, rows = cutRow(rows, timed); !yield(f) {
				return
			}
		}
	}
}

// toTimed returns a copy of a table in the timed encoding. finishTimed must follow.
func toTimed(whole []byte) []byte {
	n, _ := table.Split(whole)
	timed := make([]byte, 0, headerSize+len(whole)+n+deadlineSize)
	timed = value.AppendUint(Span{}.AppendHeader(timed), uint64(n))
	for f := range fieldsOf(whole) {
		timed = appendTimedRow(timed, f)
	}
	return timed
}

// finishTimed brings the header of a timed encoding up to date with its rows, in place. If no
// deadline is left, it makes the encoding a plain table.
func finishTimed(whole []byte) []byte {
	span := Span{All: true}
	for f := range fieldsOf(whole) {
		span.add(f.Deadline)
	}
	if span.Timed() {
		span.AppendHeader(whole[:0])
		return whole
	}
	return appendPlain(whole[:0], whole) // what is written stays behind the row that is being read
}

// appendPlain appends the table of a timed encoding's fields and values.
func appendPlain(plain, whole []byte) []byte {
	n, rows := table.Split(whole[headerSize:])
	if n > 0 {
		plain = value.AppendUint(plain, uint64(n))
	}
	for len(rows) > 0 {
		var f Field
		f, rows = cutRow(rows, true)
		plain = appendPair(plain, f.Name, f.Value)
	}
	return plain
}

// checkTimed vets a timed encoding from outside the process.
func checkTimed(whole []byte) error {
	if err := timedShape.Check(whole[headerSize:]); err != nil {
		return err
	}
	_, rows := table.Split(whole[headerSize:])
	r, span := value.Reader{Rest: rows}, Span{All: true}
	for r.More() {
		r.Item()
		r.Item()
		span.add(takeDeadline(&r))
	}
	if !span.Timed() || string(span.AppendHeader(nil)) != string(whole[:headerSize]) {
		r.Fail()
	}
	return r.Err()
}
