package kv

import (
	"errors"
)

var (
	// ErrWrongType reports an operation on a key that holds another type.
	ErrWrongType = errors.New("the key holds another type of value")
	// ErrTooLarge reports a string that would pass MaxStringSize.
	ErrTooLarge = errors.New("a string cannot be longer than 512 MB")
	// ErrTooLargeToCopy reports a copy or move of a collection of 2 GB or more.
	ErrTooLargeToCopy = errors.New("a collection of 2 GB or more cannot be copied, moved or renamed")
	// ErrMemoryLimit refuses a write because Limits.MaxMemory is reached and
	// nothing can be evicted.
	ErrMemoryLimit = errors.New("the memory limit is reached")
	// ErrCapacity refuses a new key because Limits.Capacity is reached and
	// nothing can be evicted.
	ErrCapacity = errors.New("the limit on keys is reached")
	// ErrClosed reports the use of a closed store.
	ErrClosed = errors.New("the store is closed")
)

// ErrFenced is returned to a transaction that asked not to wait, while another has
// locked the whole store for a long time.
var ErrFenced = errors.New("another transaction has held the whole store for too long")

// ErrPastTooLarge ends a read of the past that has loaded more than it may.
var ErrPastTooLarge = errors.New("a read of the past may load at most 1 GB of keys, and at most half of the free memory")

// ErrNoValue reports a replayed effect that needs an earlier value which the key lacks.
var ErrNoValue = errors.New("a change to a key that has no such value")
