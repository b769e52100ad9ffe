package kv

// Detail says which values a replay keeps. Where a value is left out, an effect on its
// key takes constant time and needs no earlier effect.
type Detail uint8

// The levels of detail.
const (
	AllValues    Detail = iota // every value
	StringValues               // strings, and no collections
	NoValues                   // only keys and their Meta
)
