package hash

import (
	"github.com/yoredb/yore/internal/value"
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
