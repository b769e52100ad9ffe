package lua

import glua "github.com/yuin/gopher-lua"

// maxHandlerChain is how many tables an __index or __newindex may lead through.
const maxHandlerChain = 100

// tableEvents is the metatable that the VM has for the type Table, which it does
// not know, and so asks for every operation. Each function does what Lua's VM
// does with a table, and that includes consulting the table's own metatable.
var tableEvents = library{
	"__index": indexTable, "__newindex": assignTable, "__call": callTable,
	"__eq": func(L *glua.LState) int {
		equal, _ := compareByHandler(L, "__eq", L.Get(1), L.Get(2))
		return push(L, glua.LBool(equal))
	},
	"__lt": func(L *glua.LState) int { return push(L, glua.LBool(tableLess(L, L.Get(1), L.Get(2)))) },
	"__le": func(L *glua.LState) int {
		holds, handled := compareByHandler(L, "__le", L.Get(1), L.Get(2))
		return push(L, glua.LBool(holds || !handled && !tableLess(L, L.Get(2), L.Get(1))))
	},
}

// handler returns what t's metatable has for event.
func (t *Table) handler(event string) glua.LValue {
	if t.metatable == nil {
		return glua.LNil
	}
	return t.metatable.RawGetString(event)
}

func indexTable(L *glua.LState) int {
	object, key := L.Get(1), L.Get(2)
	for range maxHandlerChain {
		t, ok := object.(*Table)
		if !ok {
			if object.Type() != glua.LTString {
				fail(L, "attempt to index a %s value", object.Type())
			}
			return push(L, L.GetTable(object, key))
		}
		value := t.RawGet(key)
		if !isNil(value) {
			return push(L, value)
		}
		if object = t.handler("__index"); isNil(object) {
			return push(L, value)
		}
		if object.Type() == glua.LTFunction {
			return push(L, callOne(L, object, t, key))
		}
	}
	fail(L, "loop in gettable")
	return 0
}

func assignTable(L *glua.LState) int {
	object, key, value := L.Get(1), L.Get(2), L.Get(3)
	for range maxHandlerChain {
		t, ok := object.(*Table)
		if !ok {
			fail(L, "attempt to index a %s value", object.Type())
		}
		if t.readOnly {
			return refuseWrite(L)
		}
		if object = t.handler("__newindex"); isNil(object) || !isNil(t.RawGet(key)) {
			t.RawSet(L, key, detach(value))
			return 0
		}
		if object.Type() == glua.LTFunction {
			callOne(L, object, t, key, value)
			return 0
		}
	}
	fail(L, "loop in settable")
	return 0
}

func callTable(L *glua.LState) int {
	handler := metamethod(L.Get(1), "__call")
	if handler.Type() != glua.LTFunction {
		failOperand(L, "call", 0, L.Get(1))
	}
	charge(L, instructionCost)
	L.Insert(handler, 1)
	L.Call(L.GetTop()-1, glua.MultRet)
	return L.GetTop()
}

// compareByHandler compares a and b if they have the same handler for event.
func compareByHandler(L *glua.LState, event string, a, b glua.LValue) (holds, handled bool) {
	handler := metamethod(a, event)
	if isNil(handler) || handler != metamethod(b, event) {
		return false, false
	}
	return glua.LVAsBool(callOne(L, handler, a, b)), true
}

func tableLess(L *glua.LState, a, b glua.LValue) bool {
	less, handled := compareByHandler(L, "__lt", a, b)
	if !handled {
		fail(L, "%s", incomparable(a, b))
	}
	return less
}

// listOp is a constructor with only a few list items, which are its arguments.
var listOp = runtimeOp(func(L *glua.LState) int { return push(L, argumentList(L)) })

// argOp makes "arg" of a function's extra arguments.
var argOp = runtimeOp(func(L *glua.LState) int {
	t := argumentList(L)
	t.RawSetString(L, "n", integer(L.GetTop()))
	return push(L, t)
})

func argumentList(L *glua.LState) *Table {
	charge(L, L.GetTop()*slotSize)
	values := make([]glua.LValue, L.GetTop())
	for i := range values {
		values[i] = detach(L.Get(i + 1))
	}
	return NewList(values)
}

// newTableOp begins any other constructor.
func newTableOp(items, keys int) *constantExpr {
	return runtimeOp(func(L *glua.LState) int {
		charge(L, items*slotSize+keys*entrySize)
		t := NewTable(keys)
		t.array.values = make([]glua.LValue, items)
		return push(L, t)
	})
}

// storeItemsOp takes a table and the list items that follow its first stored, and returns the table.
func storeItemsOp(stored int) *constantExpr {
	return runtimeOp(func(L *glua.LState) int {
		t, count := checkTable(L), L.GetTop()-1
		if stored+count > len(t.array.values) {
			t.growArray(L, stored+count)
		}
		for i := 1; i <= count; i++ {
			t.RawSetInt(L, stored+i, detach(L.Get(i+1)))
		}
		return push(L, t)
	})
}
