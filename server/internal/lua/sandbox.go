package lua

import (
	"maps"
	"math"
	"slices"

	glua "github.com/yuin/gopher-lua"
)

const readOnlyMessage = "Attempt to modify a readonly table"

// library is a set of functions by name.
type library map[string]glua.LGFunction

// fill adds the functions to t, in an order that does not vary.
func (l library) fill(L *glua.LState, t *glua.LTable) *glua.LTable {
	for _, name := range slices.Sorted(maps.Keys(l)) {
		t.RawSetString(name, L.NewFunction(l[name]))
	}
	return t
}

func (l library) table(L *glua.LState) *glua.LTable { return l.fill(L, L.CreateTable(0, len(l))) }

// openLibraries builds the scripts' world. Code reads the table of globals
// directly, and cannot write it: an assignment to a global compiles to an error.
func (vm *VM) openLibraries() {
	L := vm.L
	globals := baseLibrary(L).fill(L, L.G.Global)
	guard := library{"__index": refuseUnknownGlobal}.table(L)
	globals.Metatable = guard
	view := vm.ReadOnly(globals)
	vm.metatables[view] = vm.ReadOnly(guard)
	vm.Define("_G", view)
	vm.Define("_VERSION", glua.LString("Lua 5.1"))

	numbers := mathLibrary.table(L)
	numbers.RawSetString("pi", glua.LNumber(math.Pi))
	numbers.RawSetString("huge", glua.LNumber(math.Inf(1)))
	vm.null = L.NewUserData()

	vm.openStrings()
	vm.Define("table", vm.ReadOnly(tableLibrary.table(L)))
	vm.Define("math", vm.ReadOnly(numbers))
	vm.Define("coroutine", vm.ReadOnly(coroutineLibrary.table(L)))
	vm.Define("cjson", vm.ReadOnly(newJSONModule(L, &vm.json)))
	vm.Define("cmsgpack", vm.ReadOnly(msgpackLibrary.table(L)))
	vm.Define("struct", vm.ReadOnly(structLibrary.table(L)))
	vm.Define("bit", vm.ReadOnly(bitLibrary.table(L)))
}

func (vm *VM) openStrings() {
	methods := stringLibrary.table(vm.L)
	view := vm.ReadOnly(methods)
	vm.Define("string", view)

	meta, shown := stringArithmetic.table(vm.L), vm.L.CreateTable(0, 1)
	meta.RawSetString("__index", methods)
	shown.RawSetString("__index", view)
	vm.L.SetMetatable(glua.LString(""), meta)
	vm.metatables[glua.LString("")] = vm.ReadOnly(shown)
}

// ReadOnly returns a view of t that scripts can read and not change. Changes
// that Go makes to t show through it. The VM keeps every view until it is closed.
func (vm *VM) ReadOnly(t *glua.LTable) glua.LValue {
	meta, view := library{"__newindex": refuseWrite}.table(vm.L), vm.L.CreateTable(0, 0)
	meta.RawSetString("__index", t)
	view.Metatable = meta
	vm.views[view] = t
	return view
}

// contents returns the table behind t if t is a view, and otherwise t.
func contents(L *glua.LState, t *glua.LTable) *glua.LTable {
	if t.Metatable != glua.LNil {
		if behind := vmOf(L).views[t]; behind != nil {
			return behind
		}
	}
	return t
}

// checkWritable is checkTable for functions that write past metatables.
func checkWritable(L *glua.LState) *glua.LTable {
	t := checkTable(L)
	if contents(L, t) != t {
		raise(L, glua.LString(readOnlyMessage))
	}
	return t
}

func refuseWrite(L *glua.LState) int {
	fail(L, readOnlyMessage)
	return 0
}

func refuseUnknownGlobal(L *glua.LState) int {
	name, ok := toText(L.Get(2))
	if !ok {
		fail(L, "Second argument to luaProtectedTableError must be a string or number")
	}
	fail(L, "Script attempted to access nonexistent global variable '%s'", name)
	return 0
}
