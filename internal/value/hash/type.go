package hash

import (
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/table"
)

// Type is this package's value.Type. Its whole encoding and its patches are those
// of package table, with a field and its value in each row.
var Type value.Type = hashType{}

type hashType struct{}

// Check implements value.Type.
func (hashType) Check(whole []byte) error { return shape.Check(whole) }

// Unpack implements value.Type.
func (hashType) Unpack(whole []byte) value.Large {
	if shape.Packable(whole) {
		return nil
	}
	return unpack(whole)
}

// Apply implements value.Type.
func (hashType) Apply(c *value.Cell, patch []byte) error {
	return shape.Replay(patch, func(field, val []byte) bool {
		Of(c).Set(field, val)
		return true
	}, Of(c).Delete)
}

// Describe implements value.Type.
func (hashType) Describe(key, patch []byte, emit value.Emit) error {
	return shape.Describe(key, patch, emit)
}

// Build implements value.Type.
func (hashType) Build(key, whole []byte, emit value.Emit) {
	b := value.NewBatch(key, emit)
	for field, val := range pairs(whole) {
		b.Add(shape.Put, field, val)
	}
	b.Flush()
}

// Encoding implements value.Type.
func (hashType) Encoding(c *value.Cell) string {
	if c.Large != nil {
		return "hashtable"
	}
	return "listpack"
}

// AppendJSON writes an object. If a field is not text, and so cannot be a name in
// JSON, it writes an array of [field, value] pairs instead.
func (hashType) AppendJSON(dst, whole []byte) []byte {
	start, opening := len(dst), byte('{')
	for field, val := range pairs(whole) {
		name := len(dst) + 1
		if dst = jsonbytes.Append(append(dst, opening), field); dst[name] != '"' {
			return appendJSONPairs(dst[:start], whole)
		}
		dst, opening = jsonbytes.Append(append(dst, ':'), val), ','
	}
	return append(dst, '}')
}

func appendJSONPairs(dst, whole []byte) []byte {
	opening := "[["
	for field, val := range pairs(whole) {
		dst = jsonbytes.Append(append(dst, opening...), field)
		dst, opening = jsonbytes.Append(append(dst, ','), val), "],["
	}
	return append(dst, "]]"...)
}

// ReadJSON implements value.Type.
func (hashType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	within, between, closing := ":", ",", "}"
	if !in.Accept("{") {
		in.Expect("[[")
		within, between, closing = ",", "],[", "]]"
	}
	start, n := len(dst), 0
	dst = append(dst, 0)
	for more := true; more && !in.Failed(); more = in.Accept(between) {
		dst = appendPair(dst, in.Bytes(), in.Expect(within).Bytes())
		n++
	}
	in.Expect(closing)
	return table.Recount(dst, start, n)
}

// Equal implements value.Unordered.
func (t hashType) Equal(a, b []byte) bool {
	if len(a) != len(b) {
		return false
	}
	var c value.Cell
	c.Load(t, a)
	n := 0
	for field, val := range pairs(b) {
		if other, ok := Of(&c).Get(field); !ok || string(other) != string(val) {
			return false
		}
		n++
	}
	return n == Of(&c).Len()
}
