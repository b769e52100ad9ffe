package kv

// Detail says which values a replay keeps. The effects on a key whose value is left
// out need no earlier ones, and take constant time.
type Detail uint8

// The levels of detail.
const (
	AllValues Detail = iota
	StringValues
	NoValues
)
