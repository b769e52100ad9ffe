package lua

import (
	"hash/maphash"
	"math/bits"

	glua "github.com/yuin/gopher-lua"
)

const (
	// maxUnindexed is the most keys that are searched one by one.
	maxUnindexed = 8
	// entrySize is the memory for a key, its value and their share of the index.
	entrySize = 2*slotSize + 8
)

// The seed decides nothing that a script can see, and keeps its input from choosing collisions.
var hashSeed = maphash.MakeSeed()

// A hashPart holds the keys that are not in a table's array, in the order in
// which they were added. It never grows: a table replaces one that is full.
//
// A removed key stays in place with an empty slot, so that a walk can go on from it.
type hashPart struct {
	slots
	keys    []glua.LValue // keys[i] has values[i]
	index   []uint32      // open addressing, at most half full; holds i+1
	visited int           // i+1 of the key that a walk was given last
}

func newHashPart(capacity int) *hashPart {
	room := make([]glua.LValue, 2*capacity)
	h := &hashPart{slots: slots{values: room[capacity:]}, keys: room[:0:capacity]}
	if capacity > maxUnindexed {
		h.index = make([]uint32, 2*powerOfTwo(capacity))
	}
	return h
}

// powerOfTwo returns the least one that is at least n, for n above 0.
func powerOfTwo(n int) int { return 1 << bits.Len(uint(n-1)) }

func hashOf(key glua.LValue) uint64 {
	switch key := key.(type) {
	case glua.LString:
		return maphash.Comparable(hashSeed, key)
	case glua.LNumber:
		return maphash.Comparable(hashSeed, key)
	}
	return maphash.Comparable(hashSeed, key)
}

// find returns the position of key, even if it was removed, or -1. h may be nil.
func (h *hashPart) find(key glua.LValue) int {
	switch key := key.(type) {
	case glua.LString:
		return findKey(h, key)
	case glua.LNumber:
		return findKey(h, key)
	}
	return findKey(h, key)
}

// findKey is find for a known type, which is quicker to hash and compare. K is
// the type that hashOf gives the key.
func findKey[K comparable](h *hashPart, key K) int {
	if h == nil {
		return -1
	}
	if h.index == nil {
		for i, candidate := range h.keys {
			if k, ok := candidate.(K); ok && k == key {
				return i
			}
		}
		return -1
	}
	mask := uint64(len(h.index) - 1)
	for at := maphash.Comparable(hashSeed, key) & mask; h.index[at] != 0; at = (at + 1) & mask {
		i := int(h.index[at]) - 1
		if k, ok := h.keys[i].(K); ok && k == key {
			return i
		}
	}
	return -1
}

// at returns the value at a position that find gave.
func (h *hashPart) at(i int) glua.LValue {
	if i < 0 {
		return glua.LNil
	}
	return h.get(i)
}

func (h *hashPart) full() bool { return h == nil || len(h.keys) == cap(h.keys) }

// add appends a key that h lacks and has room for.
func (h *hashPart) add(key, value glua.LValue) {
	h.set(len(h.keys), value)
	h.keys = append(h.keys, key)
	if h.index == nil {
		return
	}
	mask := uint64(len(h.index) - 1)
	at := hashOf(key) & mask
	for h.index[at] != 0 {
		at = (at + 1) & mask
	}
	h.index[at] = uint32(len(h.keys))
}
