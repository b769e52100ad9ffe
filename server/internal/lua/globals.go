package lua

import (
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// Reading a Table costs the VM a call, and most of what scripts read is a
// library's field. So math.floor compiles to a shortcut: a read of the global
// "math.floor", a name that no script can spell.

// maxShortcuts bounds those of one chunk. Further fields are read the long way.
const maxShortcuts = 256

func shortcutName(global, field string) string { return global + "." + field }

// shortcut returns an expression that reads the named shortcut, or nil.
func (p *parser) shortcut(name string) *globalExpr {
	if _, known := p.globals[name]; !known {
		if p.shortcuts == maxShortcuts {
			return nil
		}
		p.shortcuts++
		p.globals[name] = len(p.globals)
	}
	return &globalExpr{name, p.globals[name], p.lastLine}
}

// Define adds or replaces a global. Scripts cannot assign to it, but can change
// a table that is not ReadOnly. Go must not change a ReadOnly one afterwards.
func (vm *VM) Define(name string, v glua.LValue) {
	if old := vm.libraryOf(vm.globals.RawGetString(name)); old != nil {
		for field := range old.entries() {
			vm.L.G.Global.RawSetString(shortcutName(name, field.String()), glua.LNil)
		}
	}
	vm.Set(name, v)
	if t := vm.libraryOf(v); t != nil {
		for field, value := range t.entries() {
			vm.L.G.Global.RawSetString(shortcutName(name, field.String()), value)
		}
	}
}

// HideGlobals removes every global until restore is called.
func (vm *VM) HideGlobals() (restore func()) {
	var names, values []glua.LValue
	for name, v := range vm.globals.entries() {
		names, values = append(names, name), append(values, v)
	}
	for _, name := range names {
		vm.Define(name.String(), glua.LNil)
	}
	return func() {
		for i, name := range names {
			vm.Define(name.String(), values[i])
		}
	}
}

// RefuseUnknownFields makes reading a field that t lacks an error, as for a global.
func (vm *VM) RefuseUnknownFields(t *Table) { t.metatable = vm.globals.metatable }

// libraryOf returns v if it is a table that never changes, and otherwise nil.
func (vm *VM) libraryOf(v glua.LValue) *Table {
	if t, ok := v.(*Table); ok && t.readOnly && t != vm.globals {
		return t
	}
	return nil
}

// Set is Define for a global that is never a ReadOnly table, such as KEYS.
func (vm *VM) Set(name string, v glua.LValue) {
	vm.L.G.Global.RawSetString(name, v)
	vm.globals.RawSetString(vm.L, name, v)
}

// readMissingGlobal takes the long way for a shortcut that Define did not make.
func readMissingGlobal(L *glua.LState) int {
	name, field, _ := strings.Cut(L.Get(2).String(), ".")
	object := vmOf(L).globals.RawGetString(name)
	switch object.Type() {
	case glua.LTTable, glua.LTString:
	case glua.LTNil:
		failUnknownGlobal(L, name)
	default:
		fail(L, "attempt to index global '%s' (a %s value)", name, object.Type())
	}
	L.SetTop(0)
	push(L, object, glua.LString(field))
	return indexTable(L)
}

// refuseUnknownGlobal is the __index of _G.
func refuseUnknownGlobal(L *glua.LState) int {
	name, ok := toText(L.Get(2))
	if !ok {
		fail(L, "Second argument to luaProtectedTableError must be a string or number")
	}
	failUnknownGlobal(L, name)
	return 0
}

func failUnknownGlobal(L *glua.LState, name string) {
	fail(L, "Script attempted to access nonexistent global variable '%s'", name)
}
