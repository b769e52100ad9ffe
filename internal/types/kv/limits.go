package kv

import (
	"time"
)

// Limits bound a store. A field that is zero sets no limit.
type Limits struct {
	Capacity  int64  // keys, in all databases together
	MaxMemory int64  // bytes of keys, values and their bookkeeping
	Policy    Policy // what to evict at either limit
	// DefaultTTL is given to a key that is created or replaced without one.
	DefaultTTL time.Duration
	// MaxTTL shortens any longer TTL that a write gives. It gives no TTL to a key without one.
	MaxTTL time.Duration
}

// RefusesKeys reports whether a new key may be refused because nothing can be evicted.
// Writes that may add keys then lock the whole store, so that the count is exact.
func (l *Limits) RefusesKeys() bool { return l.Capacity > 0 && !l.Policy.AnyKey() }

// A Policy chooses what to evict at a limit. The names are Redis's.
type Policy string

// AnyKey reports whether the policy may evict any key.
func (p Policy) AnyKey() bool { return p == AllKeysLRU || p == AllKeysLFU || p == AllKeysRandom }

// LFU reports whether the policy goes by how often keys are used.
func (p Policy) LFU() bool { return p == AllKeysLFU || p == VolatileLFU }

// Volatile reports whether the policy evicts only keys that have a deadline.
func (p Policy) Volatile() bool {
	return p == VolatileLRU || p == VolatileLFU || p == VolatileRandom || p == VolatileTTL
}

// The policies. An empty one is NoEviction.
const (
	NoEviction     Policy = "noeviction"
	AllKeysLRU     Policy = "allkeys-lru"
	AllKeysLFU     Policy = "allkeys-lfu"
	AllKeysRandom  Policy = "allkeys-random"
	VolatileLRU    Policy = "volatile-lru"
	VolatileLFU    Policy = "volatile-lfu"
	VolatileRandom Policy = "volatile-random"
	VolatileTTL    Policy = "volatile-ttl"
)

// Evicts reports whether the policy removes keys to make room.
func (p Policy) Evicts() bool { return p.AnyKey() || p.Volatile() }
