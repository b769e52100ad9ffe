package kv

import "github.com/yoredb/yore/internal/sys/clock"

// Each exported function of package keyspace takes one of these by value. Only this
// module can name them, which keeps that package out of the Go API.

// StoreOptions configure a live store.
type StoreOptions struct {
	// Clock gives commits their times. It must not be nil.
	Clock *clock.Clock
	// Format returns the storage format that commits may use, and must not wait. Nil means the latest.
	Format func() int
	// Clustered says that ranges of slots may move to other stores.
	Clustered bool
	// LargeSize is the memory above which a value is logged in pieces, and renamed by reference. 0 means 1 MB.
	LargeSize int
}

// ReplayOptions configure a standalone replay. The zero value keeps every value.
type ReplayOptions struct {
	// Detail is the level that the replay starts with.
	Detail Detail
}

// A PastView says where a read of the past starts.
type PastView struct {
	Time int64
	DB   int
}

// Detail says which values a replay keeps. Where a value is left out, an effect on its
// key takes constant time and needs no earlier effect.
type Detail uint8

// The levels of detail.
const (
	AllValues    Detail = iota // every value
	StringValues               // strings, and no collections
	NoValues                   // only keys and their Meta
)
