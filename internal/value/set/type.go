package set

import (
	"iter"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// Type is this package's value.Type. Its patches are those of package table.
var Type value.Type = setType{}

type setType struct{}

// The whole encoding is either integers, or tableForm and a table with a member in
// each row.
//
//	| 0 | count | length member | length member | …
const tableForm = 0

// Check implements value.Type.
func (setType) Check(whole []byte) error {
	if len(whole) > 0 && whole[0] == tableForm {
		return shape.Check(whole[1:])
	}
	return integers(whole).check()
}

// Unpack implements value.Type.
func (setType) Unpack(whole []byte) value.Large {
	if len(whole) == 0 || whole[0] != tableForm || shape.Packable(whole[1:]) {
		return nil
	}
	return unpack(whole)
}

// Apply implements value.Type.
func (setType) Apply(c *value.Cell, patch []byte) error {
	return shape.Replay(patch, func(member, _ []byte) bool { return Of(c).Add(member) }, Of(c).Remove)
}

// Describe implements value.Type.
func (setType) Describe(key, patch []byte, emit value.Emit) error {
	return shape.Describe(key, patch, emit)
}

// Build implements value.Type.
func (setType) Build(key, whole []byte, emit value.Emit) {
	b := value.NewBatch(key, emit)
	for member := range members(whole) {
		b.Add(shape.Put, member)
	}
	b.Flush()
}

// Encoding implements value.Type. Redis 7.0 packs only integers.
func (setType) Encoding(c *value.Cell) string {
	if c.Large != nil || Of(c).tabled() {
		return "hashtable"
	}
	return "intset"
}

// AppendJSON writes an array of the members. Integers are strings too, as they are
// to a client.
func (setType) AppendJSON(dst, whole []byte) []byte {
	w := jsonbytes.Writer{Buf: dst}
	writeJSON(&w, members(whole))
	return w.Buf
}

// WriteJSON implements value.View.
func (v view) WriteJSON(w *jsonbytes.Writer) { writeJSON(w, v.members) }

func writeJSON(w *jsonbytes.Writer, members iter.Seq[[]byte]) {
	before := "["
	members(func(member []byte) bool {
		more := w.Bytes(before, member)
		before = ","
		return more
	})
	w.Raw("]")
}

// LoadJSON implements value.Type.
func (setType) LoadJSON(in *jsonbytes.Reader) value.Large {
	l := new(large)
	in.Strings(func(member []byte) { l.Insert(member) })
	return l
}

// ReadJSON implements value.Type. It restores the form as well as the members: it
// gives integers if they come in rising order, and otherwise a table.
func (setType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	start, count := len(dst), 0
	dst = append(dst, tableForm, 0)
	var ints integers // of the members so far, until one does not fit
	in.Strings(func(member []byte) {
		dst = value.AppendItem(dst, member)
		if count == ints.len() && count < maxIntegers {
			if n, ok := number.ParseInt(member); ok && (count == 0 || n > ints.at(count-1)) {
				ints = ints.insert(n)
			}
		}
		count++
	})
	if count == ints.len() {
		return append(dst[:start], ints...)
	}
	return table.Recount(dst, start+1, count)
}

// Equal implements value.Unordered.
func (t setType) Equal(a, b []byte) bool {
	var first, second value.Cell
	first.Load(t, a)
	second.Load(t, b)
	for member := range Of(&first).All() {
		if !Of(&second).Has(member) {
			return false
		}
	}
	return Of(&first).Len() == Of(&second).Len()
}
