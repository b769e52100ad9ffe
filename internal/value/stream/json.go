package stream

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// In JSON, fields are names and values in turn, since names may repeat:
//
//	{"entries":[{"id":"5-0","fields":["a","1"]}],"lastId":"5-0","maxDeletedId":"0-0","entriesAdded":1,
//	 "groups":[{"name":"g","lastId":"5-0","entriesRead":1,
//	  "consumers":[{"name":"c","seenMs":9,"pending":[{"id":"5-0","deliveredMs":9,"deliveries":1}]}]}]}

// A jsonWriter appends values, each behind some literal text.
type jsonWriter []byte

func (w *jsonWriter) raw(text string) { *w = append(*w, text...) }

func (w *jsonWriter) bytes(before string, b []byte) { *w = jsonbytes.Append(append(*w, before...), b) }

func (w *jsonWriter) int(before string, n int64) {
	*w = strconv.AppendInt(append(*w, before...), n, 10)
}

func (w *jsonWriter) id(before string, id ID) {
	*w = append(id.Append(append(append(*w, before...), '"')), '"')
}

// next comes before each element of an array.
func (w *jsonWriter) next() {
	if (*w)[len(*w)-1] != '[' {
		w.raw(",")
	}
}

func (streamType) AppendJSON(dst, whole []byte) []byte {
	w, s := jsonWriter(dst), new(state)
	w.raw(`{"entries":[`)
	_ = s.decode(whole, w.entry) // it has passed Check
	w.id(`],"lastId":`, s.Last)
	w.id(`,"maxDeletedId":`, s.MaxDeleted)
	w.int(`,"entriesAdded":`, s.Added)
	w.raw(`,"groups":[`)
	for g := range (Stream{&value.Cell{Large: s}}).Groups {
		w.group(g)
	}
	return append(w, "]}"...)
}

func (w *jsonWriter) entry(e Entry) {
	w.next()
	w.id(`{"id":`, e.ID)
	w.raw(`,"fields":[`)
	for name, val := range e.Fields {
		w.next()
		w.bytes("", name)
		w.bytes(",", val)
	}
	w.raw("]}")
}

func (w *jsonWriter) group(g Group) {
	w.next()
	w.bytes(`{"name":`, []byte(g.Name()))
	w.id(`,"lastId":`, g.Position().Last)
	if read := g.Position().Read; read == Unknown {
		w.raw(`,"entriesRead":null`)
	} else {
		w.int(`,"entriesRead":`, read)
	}
	w.raw(`,"consumers":[`)
	for k := range g.Consumers {
		w.next()
		w.bytes(`{"name":`, []byte(k.Name()))
		w.int(`,"seenMs":`, k.k.seen)
		w.raw(`,"pending":[`)
		for p := range k.Pending(ID{}) {
			w.next()
			w.id(`{"id":`, p.ID)
			w.int(`,"deliveredMs":`, p.Time)
			w.int(`,"deliveries":`, p.Count)
			w.raw("}")
		}
		w.raw("]}")
	}
	w.raw("]}")
}

// A jsonReader takes values, each behind some literal text.
type jsonReader struct{ *jsonbytes.Reader }

// int takes negative numbers too: counters wrap around, as Redis's do.
func (in jsonReader) int(before string) int64 {
	if in.Expect(before).Accept("-") {
		return -int64(in.Uint(-math.MinInt64))
	}
	return in.Int()
}

func (in jsonReader) id(before string) ID {
	id, ok := ParseID(in.Expect(before).Bytes(), 0)
	if !ok {
		in.Fail()
	}
	return id
}

// array calls element for each one, and fails if that reports false.
func (in jsonReader) array(before string, element func() bool) {
	if in.Expect(before).Expect("[").Accept("]") {
		return
	}
	for more := true; more && !in.Failed(); more = in.Accept(",") {
		if !element() {
			in.Fail()
		}
	}
	in.Expect("]")
}

func (streamType) ReadJSON(dst []byte, r *jsonbytes.Reader) []byte {
	in, s := jsonReader{r}, Stream{&value.Cell{Large: new(state)}}
	var pairs [][]byte
	in.array(`{"entries":`, func() bool {
		id := in.id(`{"id":`)
		pairs = pairs[:0]
		in.array(`,"fields":`, func() bool {
			pairs = append(pairs, in.Bytes(), in.Expect(",").Bytes())
			return true
		})
		if in.Expect("}"); len(pairs) == 0 || !s.Marks().Last.Less(id) {
			return false
		}
		s.Add(id, pairs)
		s.Patch = s.Patch[:0]
		return true
	})
	marks := Marks{in.id(`,"lastId":`), in.id(`,"maxDeletedId":`), in.int(`,"entriesAdded":`)}
	if s.HasAfter(marks.Last) {
		in.Fail()
	}
	s.SetMarks(marks)
	in.array(`,"groups":`, func() bool { return in.group(s) })
	in.Expect("}")
	return s.AppendWhole(dst)
}

func (in jsonReader) group(s Stream) bool {
	name, at := in.Expect(`{"name":`).Bytes(), Position{in.id(`,"lastId":`), Unknown}
	if !in.Accept(`,"entriesRead":null`) {
		at.Read = in.int(`,"entriesRead":`)
	}
	g, created := s.AddGroup(name, at)
	in.array(`,"consumers":`, func() bool {
		k, created := g.AddConsumer(in.Expect(`{"name":`).Bytes(), in.int(`,"seenMs":`))
		in.array(`,"pending":`, func() bool {
			p := Pending{in.id(`{"id":`), in.int(`,"deliveredMs":`), in.int(`,"deliveries":`), k.k}
			in.Expect("}")
			return s.state().assign(g.g, p)
		})
		in.Expect("}")
		return created
	})
	in.Expect("}")
	return created
}
