package hash

import (
	"github.com/yoredb/yore/internal/value"
)

// Type is this package's value.Type.
var Type value.Type = hashType{}

type hashType struct{}

// Check implements value.Type.
func (hashType) Check(whole []byte) error {
	if isTimed(whole) {
		return checkTimed(whole)
	}
	return shape.Check(whole)
}

// Unpack implements value.Type.
func (hashType) Unpack(whole []byte) value.Large {
	if shape.Packable(tableOf(whole)) {
		return nil
	}
	return unpack(whole)
}

// Encoding implements value.Type.
func (hashType) Encoding(c *value.Cell) string {
	switch {
	case c.Large != nil:
		return "hashtable"
	case isTimed(c.Packed):
		return "listpackex"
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
	for f := range fieldsOf(b) {
		if other, ok := Of(&c).Find(f.Name); !ok || string(other.Value) != string(f.Value) || other.Deadline != f.Deadline {
			return false
		}
		n++
	}
	return n == Of(&c).Len()
}
