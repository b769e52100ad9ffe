package lua

import (
	"fmt"
	"iter"
	"math"

	glua "github.com/yuin/gopher-lua"
)

// maxIndex is the highest key that a table's array can hold.
const maxIndex = math.MaxInt32

// A Table is a Lua table. Scripts never see gopher-lua's own, which fills an
// array up to its highest whole key and never forgets a key that was removed.
// The VM reaches a Table through tableEvents.
//
// Keys from 1 up are in an array while they fill enough of it, and the others
// are in a hash part. Whenever the array is full, the key after its end is
// absent, so a list without holes is all in the array, however it was made.
type Table struct {
	array     slots
	hash      *hashPart // may be nil
	metatable *Table    // may be nil
	readOnly  bool      // to scripts
}

// NewTable returns a table with room for that many keys outside its array.
func NewTable(keys int) *Table {
	if keys == 0 {
		return &Table{}
	}
	return &Table{hash: newHashPart(keys)}
}

// NewList returns a table of values, and takes over the slice.
func NewList(values []glua.LValue) *Table {
	t := &Table{array: slots{values: values}}
	for i, v := range values {
		values[i] = nil
		t.array.set(i, v)
	}
	return t
}

// ReadOnly keeps scripts from changing t, and returns t.
func ReadOnly(t *Table) *Table {
	t.readOnly = true
	return t
}

func (t *Table) String() string { return fmt.Sprintf("table: %p", t) }

// Type implements glua.LValue.
func (t *Table) Type() glua.LValueType { return glua.LTTable }

// indexOf returns key if an array could hold it, and otherwise 0.
func indexOf(key glua.LValue) int {
	if n, ok := key.(glua.LNumber); ok && 1 <= n && n <= maxIndex && n == glua.LNumber(int(n)) {
		return int(n)
	}
	return 0
}

func (t *Table) inArray(i int) bool { return 0 < i && i <= len(t.array.values) }

// RawGet returns t[key]. Like the other methods, it ignores the metatable.
func (t *Table) RawGet(key glua.LValue) glua.LValue {
	if i := indexOf(key); t.inArray(i) {
		return t.array.get(i - 1)
	}
	return t.hash.at(t.hash.find(key))
}

// RawGetInt returns t[i].
func (t *Table) RawGetInt(i int) glua.LValue {
	if t.inArray(i) {
		return t.array.get(i - 1)
	}
	return t.hash.at(findKey(t.hash, glua.LNumber(i)))
}

// RawGetString returns t[key].
func (t *Table) RawGetString(key string) glua.LValue {
	return t.hash.at(findKey(t.hash, glua.LString(key)))
}

// RawSet assigns to t[key]. It raises an error in L, and leaves t sound, if the
// key is nil or NaN, or if t must grow and the run has no memory left.
func (t *Table) RawSet(L *glua.LState, key, value glua.LValue) {
	i := indexOf(key)
	if t.inArray(i) {
		t.RawSetInt(L, i, value)
		return
	}
	if at := t.hash.find(key); at >= 0 && !t.extendsArray(i) {
		t.hash.set(at, value)
		return
	}
	if n, ok := key.(glua.LNumber); ok && math.IsNaN(float64(n)) {
		failInOperator(L, "table index is NaN")
	} else if isNil(key) {
		failInOperator(L, "table index is nil")
	}
	switch {
	case isNil(value):
		return
	case t.extendsArray(i):
		t.growArray(L, powerOfTwo(i))
	case t.hash.full():
		t.rehash(L, i)
	}
	if !t.inArray(i) {
		t.hash.add(detach(key), value)
	} else {
		t.array.set(i-1, value)
	}
	t.absorb(L)
}

// RawSetInt is RawSet for a whole key.
func (t *Table) RawSetInt(L *glua.LState, i int, value glua.LValue) {
	if !t.inArray(i) {
		t.RawSet(L, integer(i), value)
		return
	}
	t.array.set(i-1, value)
	t.absorb(L)
}

// RawSetString is RawSet for a string.
func (t *Table) RawSetString(L *glua.LState, key string, value glua.LValue) {
	if at := findKey(t.hash, glua.LString(key)); at >= 0 {
		t.hash.set(at, value)
		return
	}
	t.RawSet(L, glua.LString(key), value)
}

// detach returns v, in memory of its own if it is a number. The VM allocates
// numbers 32 at a time, and one that a table kept would keep them all.
func detach(v glua.LValue) glua.LValue {
	n, ok := v.(glua.LNumber)
	if !ok {
		return v
	}
	if i := indexOf(v); i > 0 {
		return integer(i)
	}
	return n
}

// length is #t: an n such that t[n] is set, or n is 0, and t[n+1] is not. A
// table with holes has several; searching in Lua's order mostly finds Lua's.
func (t *Table) length() int {
	low, high := 0, len(t.array.values)
	if high == 0 || t.array.values[high-1] != nil {
		for low, high = high, high+1; !isNil(t.RawGetInt(high)); low, high = high, 2*high {
			if high > maxIndex/2 {
				return t.firstHole() - 1 // a few keys, each twice the last, must not pass for a huge list
			}
		}
	}
	for high-low > 1 {
		if middle := low + (high-low)/2; isNil(t.RawGetInt(middle)) {
			high = middle
		} else {
			low = middle
		}
	}
	return low
}

func (t *Table) firstHole() int {
	i := 1
	for !isNil(t.RawGetInt(i)) {
		i++
	}
	return i
}

// Next returns the entry after key, or the first after LNil, and LNil at the end.
// The array comes first, in order, and then the other keys as they were added.
func (t *Table) Next(key glua.LValue) (glua.LValue, glua.LValue) {
	if from, ok := t.positionAfter(key); ok {
		return t.entryFrom(from)
	}
	return glua.LNil, glua.LNil
}

// positionAfter counts through the array and on into the hash part. It reports
// false for a key that t does not know.
func (t *Table) positionAfter(key glua.LValue) (int, bool) {
	if i := indexOf(key); t.inArray(i) || isNil(key) {
		return i, true
	}
	if h := t.hash; h != nil && h.visited > 0 && h.keys[h.visited-1] == key {
		return len(t.array.values) + h.visited, true
	}
	at := t.hash.find(key)
	return len(t.array.values) + at + 1, at >= 0
}

func (t *Table) entryFrom(position int) (key, value glua.LValue) {
	if i := t.array.nextUsed(position); i >= 0 {
		return integer(i + 1), t.array.values[i]
	}
	if h := t.hash; h != nil {
		if i := h.nextUsed(max(position-len(t.array.values), 0)); i >= 0 {
			h.visited = i + 1
			return h.keys[i], h.values[i]
		}
	}
	return glua.LNil, glua.LNil
}

func (t *Table) entries() iter.Seq2[glua.LValue, glua.LValue] {
	return func(yield func(key, value glua.LValue) bool) {
		key, value := t.Next(glua.LNil)
		for !isNil(key) && yield(key, value) {
			key, value = t.Next(key)
		}
	}
}

// size returns how many keys t has.
func (t *Table) size() int {
	if t.hash == nil {
		return t.array.count
	}
	return t.array.count + t.hash.count
}

// highestIndex returns the highest of t's keys, and whether all are whole and positive.
func (t *Table) highestIndex(L *glua.LState) (highest float64, ok bool) {
	if t.size() == len(t.array.values) && t.size() == t.array.count {
		return float64(t.size()), true
	}
	for key := range t.entries() {
		charge(L, slotSize)
		n, _ := key.(glua.LNumber)
		if n < 1 || n != glua.LNumber(toInt64(float64(n))) {
			return 0, false
		}
		highest = max(highest, float64(n))
	}
	return highest, true
}

// shift moves t[first] to t[last] one place up if by is 1, or down if it is -1.
// The caller then assigns to the place that they left.
func (t *Table) shift(L *glua.LState, first, last, by int) {
	if first > last {
		return
	}
	from, to := last, first
	if by < 0 {
		from, to = first, last
	}
	// The first move may grow the array. The others stay between first and last.
	t.RawSetInt(L, from+by, t.RawGetInt(from))
	if a := &t.array; t.inArray(first) && t.inArray(last) && a.used == nil {
		charge(L, last-first)
		a.count += bitOf(a.values[to-1] != nil) - bitOf(a.values[from-1] != nil)
		if by < 0 {
			copy(a.values[first-1:], a.values[first:last])
		} else {
			copy(a.values[first:], a.values[first-1:last-1])
		}
		return
	}
	for i := from; i != to; i -= by {
		charge(L, slotSize)
		t.RawSetInt(L, i, t.RawGetInt(i-by))
	}
}
