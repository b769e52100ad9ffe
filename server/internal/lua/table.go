package lua

import glua "github.com/yuin/gopher-lua"

const (
	// A gopher-lua table keeps every whole key from 1 to below arrayLimit in its
	// array, and fills the gaps. So one store can cost arrayLimit slots, and
	// LTable's Len, Append and RawGetInt are wrong for a longer list.
	arrayLimit = 1 << 22
	// smallIndex is the highest key whose gap is not worth charging for.
	smallIndex = 256
)

func init() { glua.MaxArrayIndex = arrayLimit }

// element returns t[i], for any i.
func element(t *glua.LTable, i int) glua.LValue {
	if 0 < i && i < arrayLimit {
		return t.RawGetInt(i)
	}
	return t.RawGetH(glua.LNumber(i))
}

// chargeGrowth comes before t[key] is assigned.
func chargeGrowth(L *glua.LState, table, key glua.LValue) {
	n, _ := key.(glua.LNumber)
	if t, ok := table.(*glua.LTable); ok && smallIndex < n && n < arrayLimit && t.RawGetInt(int(n)-1) == glua.LNil {
		charge(L, int(n)*slotSize)
	}
}

// rawSet assigns to a key that a script or its input chose.
func rawSet(L *glua.LState, t *glua.LTable, key, value glua.LValue) {
	if n, ok := key.(glua.LNumber); ok && n != n {
		raise(L, glua.LString("table index is NaN"))
	} else if key == glua.LNil {
		raise(L, glua.LString("table index is nil"))
	}
	chargeGrowth(L, t, key)
	t.RawSet(key, value)
}

// length is #t. A table with holes has several right answers; like Lua's, this
// one spans small holes and ignores a stray key far beyond the rest.
func length(t *glua.LTable) int {
	n := t.Len()
	t.Remove(n + 1) // sheds a trailing nil, or emptying a stack would make Len ever slower
	if n > 4 && t.RawGetInt(n-1) == glua.LNil && t.RawGetInt(n-2) == glua.LNil && t.RawGetInt(n/2) == glua.LNil {
		return borderAfter(t, 0)
	}
	if n == arrayLimit-1 {
		return borderAfter(t, n)
	}
	return n
}

// borderAfter finds an i, from low up, with t[i] set and t[i+1] not.
func borderAfter(t *glua.LTable, low int) int {
	high := low + 1
	for high < 1<<30 && element(t, high) != glua.LNil {
		low, high = high, 2*high
	}
	for high-low > 1 {
		if middle := low + (high-low)/2; element(t, middle) == glua.LNil {
			high = middle
		} else {
			low = middle
		}
	}
	return low
}

// next is LTable.Next, which skips a key if the array has shrunk below its argument.
func next(t *glua.LTable, key glua.LValue) (glua.LValue, glua.LValue) {
	n, _ := key.(glua.LNumber)
	if i := int(n); 0 < i && i < arrayLimit && glua.LNumber(i) == n && t.RawGetInt(i) == glua.LNil {
		if last := t.Len(); last == 0 {
			key = glua.LNil
		} else if last < i {
			key = integer(last)
		}
	}
	return t.Next(key)
}

// entries yields the array in order, then the other keys as they were added.
func entries(t *glua.LTable) func(yield func(key, value glua.LValue) bool) {
	return func(yield func(key, value glua.LValue) bool) {
		key, value := next(t, glua.LNil)
		for key != glua.LNil && yield(key, value) {
			key, value = next(t, key)
		}
	}
}

// listShape reports whether all of t's keys are whole and positive, and if so
// how many there are and the highest.
func listShape(L *glua.LState, t *glua.LTable) (count int, highest float64, ok bool) {
	for key := range entries(t) {
		n, _ := key.(glua.LNumber)
		if n < 1 || n != glua.LNumber(toInt64(float64(n))) {
			return 0, 0, false
		}
		count, highest = count+1, max(highest, float64(n))
	}
	charge(L, int(min(highest, arrayLimit)))
	return count, highest, true
}
