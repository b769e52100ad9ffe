package stream

import (
	"math"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// In JSON, fields are names and values in turn, since names may repeat:
//
//	{"entries":[{"id":"5-0","fields":["a","1"]}],"lastId":"5-0","maxDeletedId":"0-0","entriesAdded":1,
//	 "groups":[{"name":"g","lastId":"5-0","entriesRead":1,
//	  "consumers":[{"name":"c","seenMs":9,"pending":[{"id":"5-0","deliveredMs":9,"deliveries":1}]}]}]}
//
// "activeMs" follows "seenMs" if the two differ.

// A jsonWriter writes values, each behind some literal text.
type jsonWriter struct {
	*jsonbytes.Writer
	filled bool // the innermost open array has an element
}

func (w *jsonWriter) int(before string, n int64) {
	w.Buf = strconv.AppendInt(append(w.Buf, before...), n, 10)
}

func (w *jsonWriter) id(before string, id ID) {
	w.Buf = append(id.Append(append(append(w.Buf, before...), '"')), '"')
}

// open writes text that ends by starting an array.
func (w *jsonWriter) open(text string) {
	w.Raw(text)
	w.filled = false
}

// next comes before each element of an array.
func (w *jsonWriter) next() {
	if w.filled {
		w.Raw(",")
	}
	w.filled = true
}

// close ends an array, and the object that it is the last field of.
func (w *jsonWriter) close() {
	w.Raw("]}")
	w.filled = true
}

func (streamType) AppendJSON(dst, whole []byte) []byte {
	w, s := jsonWriter{Writer: &jsonbytes.Writer{Buf: dst}}, new(state)
	w.open(`{"entries":[`)
	_ = s.decode(whole, w.entry) // it has passed Check
	w.afterEntries(s.view())
	return w.Buf
}

// WriteJSON implements value.View.
func (v *view) WriteJSON(out *jsonbytes.Writer) {
	w := jsonWriter{Writer: out}
	w.open(`{"entries":[`)
	for e := range v.entries {
		if w.entry(e); w.Err != nil {
			return
		}
	}
	w.afterEntries(v)
}

func (w *jsonWriter) entry(e Entry) {
	w.next()
	w.id(`{"id":`, e.ID)
	w.open(`,"fields":[`)
	for name, val := range e.Fields {
		w.next()
		w.Bytes("", name)
		w.Bytes(",", val)
	}
	w.close()
}

func (w *jsonWriter) afterEntries(v *view) {
	w.id(`],"lastId":`, v.Last)
	w.id(`,"maxDeletedId":`, v.MaxDeleted)
	w.int(`,"entriesAdded":`, v.Added)
	w.open(`,"groups":[`)
	for i := range v.groups {
		w.group(&v.groups[i])
	}
	w.close()
}

func (w *jsonWriter) group(g *groupView) {
	w.next()
	w.Bytes(`{"name":`, []byte(g.name))
	w.id(`,"lastId":`, g.Last)
	if g.Read == Unknown {
		w.Raw(`,"entriesRead":null`)
	} else {
		w.int(`,"entriesRead":`, g.Read)
	}
	w.open(`,"consumers":[`)
	for i := range g.consumers {
		k := &g.consumers[i]
		w.next()
		w.Bytes(`{"name":`, []byte(k.name))
		w.int(`,"seenMs":`, k.seen)
		if k.active != k.seen {
			w.int(`,"activeMs":`, k.active)
		}
		w.open(`,"pending":[`)
		g.eachPending(k, func(p Pending) bool {
			w.next()
			w.id(`{"id":`, p.ID)
			w.int(`,"deliveredMs":`, p.Time)
			w.int(`,"deliveries":`, p.Count)
			w.Raw("}")
			return w.Spill()
		})
		w.close()
	}
	w.close()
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

// ReadJSON encodes the entries as they come. Putting them in blocks first would make as
// much garbage as data, which a load of many short streams would show in its peak.
func (streamType) ReadJSON(dst []byte, r *jsonbytes.Reader) []byte {
	s, start, count := new(state), len(dst), 0
	var prev Entry
	jsonReader{r}.stream(s, func(e Entry) {
		dst = appendEntry(dst, e, prev.ID.Ms, prev.names)
		prev.ID, prev.names = e.ID, append(prev.names[:0], e.names...)
		count++
	})
	return s.appendGroups(slices.Insert(dst, start, appendCount(appendMarks(nil, s.Marks), count)...))
}

func (streamType) LoadJSON(r *jsonbytes.Reader) value.Large {
	s := new(state)
	jsonReader{r}.stream(s, s.entries.load)
	return s
}

// stream fills in all but the entries, which it passes to each.
func (in jsonReader) stream(into *state, each func(Entry)) {
	var pairs [][]byte
	var encoded []byte
	var newest ID
	in.array(`{"entries":`, func() bool {
		id := in.id(`{"id":`)
		pairs = pairs[:0]
		in.array(`,"fields":`, func() bool {
			pairs = append(pairs, in.Bytes(), in.Expect(",").Bytes())
			return true
		})
		if in.Expect("}"); len(pairs) == 0 || !newest.Less(id) {
			return false
		}
		encoded, newest = appendPairs(encoded[:0], id, pairs), id
		e, _ := cutEntry(encoded, 0, nil)
		each(e)
		in.Release()
		return true
	})
	into.Marks = Marks{in.id(`,"lastId":`), in.id(`,"maxDeletedId":`), in.int(`,"entriesAdded":`)}
	if into.Last.Less(newest) {
		in.Fail()
	}
	s := Stream{&value.Cell{Large: into}}
	in.array(`,"groups":`, func() bool { return in.group(s) })
	in.Expect("}")
}

func (in jsonReader) group(s Stream) bool {
	name, at := in.Expect(`{"name":`).Bytes(), Position{in.id(`,"lastId":`), Unknown}
	if !in.Accept(`,"entriesRead":null`) {
		at.Read = in.int(`,"entriesRead":`)
	}
	g, created := s.AddGroup(name, at)
	in.array(`,"consumers":`, func() bool {
		k, created := g.AddConsumer(in.Expect(`{"name":`).Bytes(), in.int(`,"seenMs":`))
		if in.Accept(`,"activeMs":`) {
			k.SetActive(in.int(""))
		}
		in.array(`,"pending":`, func() bool {
			p := Pending{in.id(`{"id":`), in.int(`,"deliveredMs":`), in.int(`,"deliveries":`), k.k}
			in.Expect("}").Release()
			return s.state().assign(g.g, p)
		})
		in.Expect("}")
		s.Patch = s.Patch[:0]
		return created
	})
	in.Expect("}")
	return created
}
