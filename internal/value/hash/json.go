package hash

import (
	"iter"
	"strconv"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// In JSON a hash is an object. If a field is not text, and so cannot be a name in JSON,
// it is an array of [field, value] pairs instead. So is a hash with deadlines, in which a field
// that has one is [field, value, Unix milliseconds].

type punctuation struct{ opening, within, between, closing string }

var (
	asObject = punctuation{"{", ":", ",", "}"}
	asPairs  = punctuation{"[[", ",", "],[", "]]"}
)

// AppendJSON implements value.Type.
func (hashType) AppendJSON(dst, whole []byte) []byte {
	w := jsonbytes.Writer{Buf: dst}
	writeJSON(&w, fieldsOf(whole), isTimed(whole))
	return w.Buf
}

// WriteJSON implements value.View.
func (v view) WriteJSON(w *jsonbytes.Writer) { writeJSON(w, v.fields, v.span.Timed()) }

func writeJSON(w *jsonbytes.Writer, fields iter.Seq[Field], timed bool) {
	const pauseEvery = 4096
	form, n := &asObject, 0
	fields(func(f Field) bool {
		if timed || !jsonbytes.IsText(f.Name) {
			form = &asPairs
		}
		n++
		return form == &asObject && (n%pauseEvery != 0 || w.Pause())
	})
	before := form.opening
	fields(func(f Field) bool {
		w.Bytes(before, f.Name)
		before = form.between
		more := w.Bytes(form.within, f.Value)
		if f.Deadline != 0 {
			w.Buf = strconv.AppendInt(append(w.Buf, ','), f.Deadline, 10)
		}
		return more
	})
	w.Raw(form.closing)
}

// ReadJSON implements value.Type.
func (hashType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	start, n := len(dst), 0
	form := readOpening(in)
	if form == &asObject {
		dst = append(dst, 0)
		readFields(in, form, func(f Field) {
			dst = appendPair(dst, f.Name, f.Value)
			n++
		})
		return table.Recount(dst, start, n)
	}
	dst = append(Span{}.AppendHeader(dst), 0)
	readFields(in, form, func(f Field) {
		dst = appendTimedRow(dst, f)
		n++
	})
	if dst = table.Recount(dst, start+headerSize, n); n == 0 {
		return dst[:start]
	}
	return append(dst[:start], finishTimed(dst[start:])...)
}

// LoadJSON implements value.Type.
func (hashType) LoadJSON(in *jsonbytes.Reader) value.Large {
	l := new(large)
	readFields(in, readOpening(in), l.add)
	return l
}

// SpanOfJSON returns the span of a hash in JSON. It stops reading as soon as it is known that there is none.
func SpanOfJSON(in *jsonbytes.Reader) Span {
	span := Span{All: true}
	if form := readOpening(in); form == &asPairs {
		readFields(in, form, func(f Field) { span.add(f.Deadline) })
	}
	span.All = span.All && span.Timed()
	return span
}

func readOpening(in *jsonbytes.Reader) *punctuation {
	if in.Accept(asObject.opening) {
		return &asObject
	}
	in.Expect(asPairs.opening)
	return &asPairs
}

func readFields(in *jsonbytes.Reader, form *punctuation, visit func(Field)) {
	for more := true; more && !in.Failed(); more = in.Accept(form.between) {
		f := Field{Name: in.Bytes(), Value: in.Expect(form.within).Bytes()}
		if form == &asPairs && in.Accept(",") {
			if f.Deadline = int64(in.Uint(MaxDeadline)); f.Deadline == 0 {
				in.Fail()
			}
		}
		visit(f)
		in.Release()
	}
	in.Expect(form.closing)
}
