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

// table returns the functions in a table, in an order that does not vary.
func (l library) table(L *glua.LState) *Table {
	t := NewTable(len(l))
	for _, name := range slices.Sorted(maps.Keys(l)) {
		t.RawSetString(L, name, L.NewFunction(l[name]))
	}
	return t
}

// metatableForVM returns a metatable of the kind that the VM reads. Scripts never see one.
func metatableForVM(L *glua.LState, events ...library) *glua.LTable {
	meta := L.NewTable()
	for _, l := range events {
		for name, fn := range l {
			meta.RawSetString(name, operatorFunction(fn))
		}
	}
	return meta
}

// openLibraries builds the scripts' world. Code reads the VM's table of globals
// directly, and cannot write it: an assignment to a global compiles to an error.
func (vm *VM) openLibraries() {
	L := vm.L
	L.SetMetatable(&Table{}, metatableForVM(L, tableEvents, arithmeticEvents))

	L.G.Global.Metatable = metatableForVM(L, library{"__index": readMissingGlobal})
	vm.globals = ReadOnly(&Table{metatable: ReadOnly(library{"__index": refuseUnknownGlobal}.table(L))})
	for name, fn := range baseLibrary(L).table(L).entries() {
		vm.Define(name.String(), fn)
	}
	vm.Define("_G", vm.globals)
	vm.Define("_VERSION", glua.LString("Lua 5.1"))

	numbers := mathLibrary.table(L)
	numbers.RawSetString(L, "pi", glua.LNumber(math.Pi))
	numbers.RawSetString(L, "huge", glua.LNumber(math.Inf(1)))
	vm.null = L.NewUserData()

	vm.openStrings()
	vm.Define("table", ReadOnly(tableLibrary.table(L)))
	vm.Define("math", ReadOnly(numbers))
	vm.Define("coroutine", ReadOnly(coroutineLibrary.table(L)))
	vm.Define("cjson", ReadOnly(newJSONModule(L, &vm.json)))
	vm.Define("cmsgpack", ReadOnly(msgpackLibrary.table(L)))
	vm.Define("struct", ReadOnly(structLibrary.table(L)))
	vm.Define("bit", ReadOnly(bitLibrary.table(L)))
}

func (vm *VM) openStrings() {
	methods := ReadOnly(stringLibrary.table(vm.L))
	vm.Define("string", methods)
	vm.stringMetatable = ReadOnly(NewTable(1))
	vm.stringMetatable.RawSetString(vm.L, "__index", methods)

	meta := metatableForVM(vm.L, arithmeticEvents)
	meta.RawSetString("__index", methods)
	vm.L.SetMetatable(glua.LString(""), meta)
}

// checkWritable is checkTable for functions that write past metatables.
func checkWritable(L *glua.LState) *Table {
	t := checkTable(L)
	if t.readOnly {
		raise(L, glua.LString(readOnlyMessage))
	}
	return t
}

func refuseWrite(L *glua.LState) int {
	fail(L, readOnlyMessage)
	return 0
}
