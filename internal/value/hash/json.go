package hash

import (
	"iter"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// In JSON a hash is an object. If a field is not text, and so cannot be a name in JSON,
// it is an array of [field, value] pairs instead.

type punctuation struct{ opening, within, between, closing string }

var (
	asObject = punctuation{"{", ":", ",", "}"}
	asPairs  = punctuation{"[[", ",", "],[", "]]"}
)

// AppendJSON implements value.Type.
func (hashType) AppendJSON(dst, whole []byte) []byte {
	w := jsonbytes.Writer{Buf: dst}
	writeJSON(&w, pairs(whole))
	return w.Buf
}

// WriteJSON implements value.View.
func (v view) WriteJSON(w *jsonbytes.Writer) { writeJSON(w, v.All) }

func writeJSON(w *jsonbytes.Writer, fields iter.Seq2[[]byte, []byte]) {
	const pauseEvery = 4096
	form, n := &asObject, 0
	fields(func(field, _ []byte) bool {
		if !jsonbytes.IsText(field) {
			form = &asPairs
		}
		n++
		return form == &asObject && (n%pauseEvery != 0 || w.Pause())
	})
	before := form.opening
	fields(func(field, val []byte) bool {
		w.Bytes(before, field)
		before = form.between
		return w.Bytes(form.within, val)
	})
	w.Raw(form.closing)
}

// ReadJSON implements value.Type.
func (hashType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	start, n := len(dst), 0
	dst = append(dst, 0)
	readJSON(in, func(field, val []byte) {
		dst = appendPair(dst, field, val)
		n++
	})
	return table.Recount(dst, start, n)
}

// LoadJSON implements value.Type.
func (hashType) LoadJSON(in *jsonbytes.Reader) value.Large {
	l := new(large)
	readJSON(in, func(field, val []byte) { l.set(field, val) })
	return l
}

func readJSON(in *jsonbytes.Reader, visit func(field, val []byte)) {
	form := &asObject
	if !in.Accept(form.opening) {
		form = &asPairs
		in.Expect(form.opening)
	}
	for more := true; more && !in.Failed(); more = in.Accept(form.between) {
		visit(in.Bytes(), in.Expect(form.within).Bytes())
		in.Release()
	}
	in.Expect(form.closing)
}
