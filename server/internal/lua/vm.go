// Package lua runs Lua 5.1 as Redis 7.0 embeds it. It knows no Redis commands.
//
// Of gopher-lua it uses the virtual machine and the values, except tables. That
// module's compiler miscompiles ordinary code, its libraries follow Go's rules
// where Lua's follow C's, and its tables can cost far more than they hold. So the
// compiler (lexer.go, parse.go, generate.go), the libraries (lib_*.go) and the
// tables (table*.go) are here.
//
// Invariants:
//   - A script reaches no file, process, network or bytecode.
//   - Nothing that a script can change outlives its run, except through the
//     values that the caller keeps.
//   - Whatever can run long or allocate much reports to the meter, so a script
//     can be stopped, and pcall cannot hold it back.
package lua

import (
	"context"
	"errors"
	"runtime"

	glua "github.com/yuin/gopher-lua"
)

// DefaultMemoryLimit is the MemoryLimit of a new VM.
const DefaultMemoryLimit = 1 << 30

// VM is a sandboxed interpreter, for one goroutine at a time.
type VM struct {
	// L is for making values. Its context is the VM's own: do not set another.
	L *glua.LState
	// MemoryLimit is how many bytes the process's heap may grow by during a run. A run
	// gets less if that would take the heap near the Go runtime's memory limit.
	MemoryLimit int

	meter           meter
	globals         *Table // _G, which mirrors the table that the VM reads
	stringMetatable *Table // as getmetatable shows it
	trampoline      *glua.LFunction
	scratch         []byte // lent to one buffer at a time
	null            *glua.LUserData

	// Where the latest error was raised.
	errorSource string
	errorLine   int

	// What a run can change, and reset puts back.
	stepCost   int // the work that an instruction counts for
	json       jsonSettings
	random     generator48
	coroutines coroutines
}

// New returns a VM with the libraries that Redis gives to scripts, but for "redis".
func New() *VM {
	vm := &VM{
		L: glua.NewState(glua.Options{
			SkipOpenLibs: true, CallStackSize: 20000,
			RegistrySize: 1024, RegistryGrowStep: 1 << 14, RegistryMaxSize: 1 << 20,
		}),
		MemoryLimit: DefaultMemoryLimit,
		stepCost:    instructionCost,
		json:        defaultJSONSettings,
		random:      generator48{state: unseededState},
	}
	vm.meter = meter{Context: context.Background(), vm: vm}
	vm.L.SetContext(&vm.meter)
	vm.trampoline = vm.L.NewFunction(vm.callWatched)
	vm.openLibraries()
	return vm
}

func vmOf(L *glua.LState) *VM { return L.Context().(*meter).vm }

// Close releases the VM.
func (vm *VM) Close() { vm.L.Close() }

// Load makes compiled code callable. The result may be kept and called again.
func (vm *VM) Load(proto *glua.FunctionProto) *glua.LFunction {
	return vm.L.NewFunctionFromProto(proto)
}

// Call runs fn and returns its first result. The error is an *Error, or that
// of ctx, after which the VM must be discarded. Calls do not nest.
func (vm *VM) Call(ctx context.Context, fn *glua.LFunction, args ...glua.LValue) (glua.LValue, error) {
	defer vm.reset()
	vm.meter = meter{Context: ctx, vm: vm}
	vm.errorSource, vm.errorLine = "", 0
	vm.L.Push(fn)
	for _, arg := range args {
		vm.L.Push(arg)
	}
	raised := vm.protect(vm.L, 1)
	switch stopped := vm.meter.stopped; {
	case errors.Is(stopped, errMemory):
		raised = glua.LString(stopped.Error())
	case stopped != nil:
		return nil, stopped
	case raised == nil:
		return vm.L.Get(1), nil
	}
	return nil, &Error{Value: raised, Source: vm.errorSource, Line: vm.errorLine}
}

func (vm *VM) reset() {
	vm.coroutines.stopAll()
	vm.L.SetTop(0)
	vm.stepCost, vm.json = instructionCost, defaultJSONSettings
	vm.random.unseed()
	if errors.Is(vm.meter.stopped, errMemory) {
		runtime.GC() // or the next run's baseline would include what this one left
	}
	vm.meter = meter{Context: context.Background(), vm: vm}
}

// Strings returns a list of copies of items, as input for the next run.
func (vm *VM) Strings(items [][]byte) *Table {
	values := make([]glua.LValue, len(items))
	for i, item := range items {
		vm.expectString(len(item))
		values[i] = glua.LString(item)
	}
	return NewList(values)
}

// Charge is for a Go function that a script has called, before it makes a value
// of size bytes. It raises an error if that does not fit or the run was cancelled.
func Charge(L *glua.LState, size int) { chargeString(L, size) }
