package lua

import (
	"math/bits"

	glua "github.com/yuin/gopher-lua"
)

// smallArray is the longest array that is sized afresh at every rehash, as in
// Lua. A longer one shrinks only once three quarters of it are empty, so that
// keys which come and go beside it do not each cost a pass over it.
const smallArray = 64

// extendsArray reports whether the array is full and i is the key after its end.
func (t *Table) extendsArray(i int) bool {
	return i == len(t.array.values)+1 && t.array.count == len(t.array.values)
}

// absorb grows a full array over the keys that continue it.
func (t *Table) absorb(L *glua.LState) {
	for t.hash != nil && t.extendsArray(t.array.count+1) && !isNil(t.RawGetInt(t.array.count+1)) {
		t.growArray(L, powerOfTwo(t.array.count+1))
	}
}

// growArray lengthens the array, and moves to it the keys that it now covers.
func (t *Table) growArray(L *glua.LState, size int) {
	charge(L, size*slotSize)
	old := t.array
	t.array = slots{values: make([]glua.LValue, size), count: old.count}
	copy(t.array.values, old.values)
	h := t.hash
	if h == nil {
		return
	}
	move := func(i, at int) {
		if at >= 0 && h.values[at] != nil && t.inArray(i) {
			t.array.set(i-1, h.values[at])
			h.set(at, glua.LNil)
		}
	}
	// Search whichever is shorter: the hash part, or the new end of the array.
	if len(h.keys) < size-len(old.values) {
		for at, key := range h.keys {
			move(indexOf(key), at)
		}
		return
	}
	for i := len(old.values) + 1; i <= size; i++ {
		move(i, findKey(h, glua.LNumber(i)))
	}
}

// rehash makes room for one more key, whose indexOf is added. It drops removed
// keys, and shares the others out anew between the array and the hash part.
func (t *Table) rehash(L *glua.LState, added int) {
	size, covered := t.bestArraySize(added)
	keys, old := t.size()+1-covered, t.hash
	if old == nil {
		old = &hashPart{}
	}
	hadRemovals := old.count < len(old.keys)
	if hadRemovals {
		keys += keys/2 + 1 // or a table of constant size could rehash for every key it is given
	}
	if size > len(t.array.values) {
		t.growArray(L, size)
	}
	var h *hashPart
	if keys > 0 {
		charge(L, powerOfTwo(keys)*entrySize+bitOf(size < len(t.array.values))*size*slotSize)
		h = newHashPart(powerOfTwo(keys))
	}
	if size < len(t.array.values) {
		for i, v := range t.array.values[size:] {
			if v != nil {
				h.add(integer(size+i+1), v)
				t.array.count--
			}
		}
		t.array = slots{values: append([]glua.LValue(nil), t.array.values[:size]...), count: t.array.count}
	}
	for i, key := range old.keys {
		// A walk that removes its key and adds another can still go on from the removed one.
		visited := hadRemovals && i+1 == old.visited && h.find(key) < 0
		if visited || old.values[i] != nil {
			if h.add(key, old.get(i)); visited {
				h.visited = len(h.keys)
			}
		}
	}
	t.hash = h
}

// bestArraySize returns the greatest power of two that t's keys and added would
// fill more than half of, and how many of them it covers.
func (t *Table) bestArraySize(added int) (size, covered int) {
	var counts [32]int // counts[b] is of the keys above 2^(b-1), up to 2^b
	note := func(i int) {
		if i > 0 {
			counts[bits.Len(uint(i-1))]++
		}
	}
	if n := len(t.array.values); n > smallArray && t.array.count > n/4 {
		size, covered = n, t.array.count
		counts[bits.Len(uint(n-1))] = covered
	} else {
		for i, v := range t.array.values {
			note((i + 1) * bitOf(v != nil))
		}
	}
	note(added)
	if t.hash != nil {
		for i, key := range t.hash.keys {
			note(indexOf(key) * bitOf(t.hash.values[i] != nil))
		}
	}
	total := 0
	for b, count := range counts[:31] {
		if total += count; total > 1<<b/2 {
			size, covered = 1<<b, total
		}
	}
	return size, covered
}
