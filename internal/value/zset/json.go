package zset

import (
	"iter"
	"math"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// AppendJSON writes the members in order. JSON has no number for infinity:
//
//	[{"member":"ann","score":1.5},{"member":"bob","score":"inf"}]
func (zsetType) AppendJSON(dst, whole []byte) []byte {
	w := jsonbytes.Writer{Buf: dst}
	writeJSON(&w, packed(whole).ascend)
	return w.Buf
}

// WriteJSON implements value.View.
func (v *view) WriteJSON(w *jsonbytes.Writer) { writeJSON(w, v.ascend) }

func writeJSON(w *jsonbytes.Writer, members iter.Seq2[[]byte, float64]) {
	w.Raw("[")
	opening := `{"member":`
	members(func(member []byte, score float64) bool {
		more := w.Bytes(opening, member)
		if w.Raw(`,"score":`); math.IsInf(score, 0) {
			w.Buf = append(AppendScore(append(w.Buf, '"'), score), '"')
		} else {
			w.Buf = AppendScore(w.Buf, score)
		}
		w.Raw("}")
		opening = `,{"member":`
		return more
	})
	w.Raw("]")
}

func (zsetType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	readJSON(in, func(member []byte, score float64) { dst = appendEntry(dst, member, score) })
	return dst
}

func (zsetType) LoadJSON(in *jsonbytes.Reader) value.Large {
	t := newTree(nil)
	readJSON(in, func(member []byte, score float64) {
		n := t.len()
		it := t.insert(member, score)
		if t.len() == n || !validScore(score) || n > 0 && !t.less(t.item(n-1), it) {
			in.Fail()
			return
		}
		t.addLast(it)
	})
	return t
}

func readJSON(in *jsonbytes.Reader, visit func(member []byte, score float64)) {
	in.Expect("[")
	for more := true; more; more = in.Accept(",") {
		member := in.Expect(`{"member":`).Bytes()
		switch in.Expect(`,"score":`); {
		case in.Accept(`"inf"`):
			visit(member, math.Inf(1))
		case in.Accept(`"-inf"`):
			visit(member, math.Inf(-1))
		default:
			visit(member, in.Float())
		}
		in.Expect("}").Release()
	}
	in.Expect("]")
}
