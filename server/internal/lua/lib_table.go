package lua

import glua "github.com/yuin/gopher-lua"

var tableLibrary = library{
	"concat": tableConcat, "insert": tableInsert, "remove": tableRemove, "sort": tableSort,
	"foreach": tableForeach, "foreachi": tableForeachi, "maxn": tableMaxn,
	"getn": func(L *glua.LState) int { return pushInt(L, checkTable(L).length()) },
	"setn": func(L *glua.LState) int { checkTable(L); fail(L, "'setn' is obsolete"); return 0 },
}

func tableConcat(L *glua.LState) int {
	separator, t := optionalString(L, 2, ""), checkTable(L)
	first, last := optionalInt(L, 3, 1), optionalInt(L, 4, t.length())
	out := newBuffer(L)
	for i := first; i <= last; i++ {
		charge(L, slotSize)
		if v := t.RawGetInt(i); !out.addText(v) {
			fail(L, "invalid value (%s) at index %d in table for 'concat'", v.Type(), i)
		}
		if i < last {
			out.add(separator)
		}
	}
	return push(L, out.finish())
}

func tableInsert(L *glua.LState) int {
	t := checkWritable(L)
	end := t.length() + 1
	switch L.GetTop() {
	case 2:
		t.RawSetInt(L, end, detach(L.Get(2)))
	case 3:
		at := checkInt(L, 2)
		t.shift(L, at, end-1, 1)
		t.RawSetInt(L, at, detach(L.Get(3)))
	default:
		fail(L, "wrong number of arguments to 'insert'")
	}
	return 0
}

func tableRemove(L *glua.LState) int {
	last := checkTable(L).length()
	at := optionalInt(L, 2, last)
	if at < 1 || at > last {
		return 0
	}
	t := checkWritable(L)
	removed := t.RawGetInt(at)
	t.shift(L, at+1, last, -1)
	t.RawSetInt(L, last, glua.LNil)
	return push(L, removed)
}

func tableMaxn(L *glua.LState) int {
	var highest glua.LNumber
	for key := range checkTable(L).entries() {
		charge(L, slotSize)
		if n, ok := key.(glua.LNumber); ok {
			highest = max(highest, n)
		}
	}
	return push(L, highest)
}

func tableForeach(L *glua.LState) int {
	t, fn := checkTable(L), checkFunction(L, 2)
	for key, value := range t.entries() {
		if result := callOne(L, fn, key, value); result != glua.LNil {
			return push(L, result)
		}
	}
	return 0
}

func tableForeachi(L *glua.LState) int {
	t, fn := checkTable(L), checkFunction(L, 2)
	for i := range t.length() {
		if result := callOne(L, fn, integer(i+1), t.RawGetInt(i+1)); result != glua.LNil {
			return push(L, result)
		}
	}
	return 0
}

func tableSort(L *glua.LState) int {
	s := sorter{L: L, t: checkTable(L)}
	if L.Get(2) != glua.LNil {
		s.order = checkFunction(L, 2)
	}
	s.sort(1, s.t.length())
	return 0
}

// sorter is a quicksort on the median of three. It is not stable, and scripts
// see where ties land, so it picks pivots and swaps as Lua does.
type sorter struct {
	L     *glua.LState
	t     *Table
	order *glua.LFunction
}

func (s sorter) at(i int) glua.LValue { return s.t.RawGetInt(i) }

func (s sorter) swap(i, j int) {
	a, b := s.at(i), s.at(j)
	s.t.RawSetInt(s.L, i, b)
	s.t.RawSetInt(s.L, j, a)
}

func (s sorter) less(a, b glua.LValue) bool {
	if s.order != nil {
		return glua.LVAsBool(callOne(s.L, s.order, a, b))
	}
	text, _ := a.(glua.LString)
	charge(s.L, slotSize+len(text)/slotSize)
	if a.Type() != b.Type() || !glua.LVCanConvToString(a) && metamethod(a, "__lt") == glua.LNil {
		raise(s.L, glua.LString(incomparable(a, b)))
	}
	return s.L.LessThan(a, b)
}

// arrange puts two elements in order, and reports whether they moved.
func (s sorter) arrange(i, j int) bool {
	moved := s.less(s.at(j), s.at(i))
	if moved {
		s.swap(i, j)
	}
	return moved
}

func (s sorter) sort(low, high int) {
	for low < high {
		if s.arrange(low, high); high-low == 1 {
			return
		}
		middle := (low + high) / 2
		if !s.arrange(low, middle) {
			s.arrange(middle, high)
		}
		if high-low == 2 {
			return
		}
		// Recursing into the smaller side bounds the depth.
		if split := s.partition(low, middle, high); split-low < high-split {
			s.sort(low, split-1)
			low = split + 1
		} else {
			s.sort(split+1, high)
			high = split - 1
		}
	}
}

func (s sorter) partition(low, middle, high int) int {
	pivot := s.at(middle)
	s.swap(middle, high-1)
	for i, j := low, high-1; ; s.swap(i, j) {
		for i++; s.less(s.at(i), pivot); i++ {
			s.check(i <= high)
		}
		for j--; s.less(pivot, s.at(j)); j-- {
			s.check(j >= low)
		}
		if j < i {
			s.swap(high-1, i)
			return i
		}
	}
}

func (s sorter) check(inRange bool) {
	if !inRange {
		fail(s.L, "invalid order function for sorting")
	}
}
