// Package kinds numbers the types of value. The numbers and names are part of the
// file format.
package kinds

import (
	"bytes"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

// The kinds.
const (
	None = iota
	String
	Hash
	List
	Set
	ZSet
	Stream
)

var table = [...]struct {
	name string
	typ  value.Type
}{
	None:   {"none", nil},
	String: {"string", nil},
	Hash:   {"hash", hash.Type},
	List:   {"list", list.Type},
	Set:    {"set", set.Type},
	ZSet:   {"zset", zset.Type},
	Stream: {"stream", stream.Type},
}

// Name returns what Redis's TYPE calls a kind.
func Name[K ~uint8](kind K) string {
	if int(kind) < len(table) {
		return table[kind].name
	}
	return "unknown"
}

// Named returns the kind with a name, or None.
func Named(name []byte) uint8 {
	for kind := range table {
		if table[kind].name == string(name) {
			return uint8(kind)
		}
	}
	return None
}

// Type returns a kind's implementation, or nil if it is not a collection.
func Type[K ~uint8](kind K) value.Type {
	if int(kind) < len(table) {
		return table[kind].typ
	}
	return nil
}

// Equal reports whether two strings, or two whole encodings of a kind, hold the same value.
func Equal[K ~uint8](kind K, a, b []byte) bool {
	t, unordered := Type(kind).(value.Unordered)
	return bytes.Equal(a, b) || unordered && t.Equal(a, b)
}
