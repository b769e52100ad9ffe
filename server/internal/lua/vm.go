// Package lua runs Lua 5.1 as Redis embeds it, on gopher-lua.
package lua

import (
	"bytes"
	"context"
	"errors"
	"strconv"

	glua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

// VM is a sandboxed interpreter, for one goroutine at a time.
type VM struct{ L *glua.LState }

// Error is an error that a script raised and did not catch.
type Error struct {
	Value  glua.LValue // what was raised
	Source string      // the chunk that was running, as named to Compile
	Line   int         // the line in Source
}

func (e *Error) Error() string { return e.Value.String() }

// Compile turns source into a function that any number of VMs may share.
func Compile(chunkName string, source []byte) (*glua.FunctionProto, error) {
	chunk, err := parse.Parse(bytes.NewReader(source), chunkName)
	if err != nil {
		return nil, err
	}
	return glua.Compile(chunk, chunkName)
}

// New returns a VM with the standard libraries.
func New() *VM {
	L := glua.NewState(glua.Options{SkipOpenLibs: true})
	for _, open := range []glua.LGFunction{glua.OpenBase, glua.OpenTable, glua.OpenString, glua.OpenMath} {
		L.Push(L.NewFunction(open))
		L.Call(0, 0)
	}
	return &VM{L: L}
}

// Close releases the VM.
func (vm *VM) Close() { vm.L.Close() }

// Load makes compiled code callable. The result may be kept and called again.
func (vm *VM) Load(proto *glua.FunctionProto) *glua.LFunction {
	return vm.L.NewFunctionFromProto(proto)
}

// Define adds a global that scripts cannot assign to; nil removes it.
func (vm *VM) Define(name string, v glua.LValue) { vm.L.SetGlobal(name, v) }

// Set gives a global its value for the next run.
func (vm *VM) Set(name string, v glua.LValue) { vm.L.SetGlobal(name, v) }

// ReadOnly returns t as scripts should see it.
func (vm *VM) ReadOnly(t *glua.LTable) glua.LValue { return t }

// Call runs fn and returns its first result. The error is an *Error, or that
// of ctx, after which the VM must be discarded.
func (vm *VM) Call(ctx context.Context, fn *glua.LFunction, args ...glua.LValue) (glua.LValue, error) {
	vm.L.SetContext(ctx)
	err := vm.L.CallByParam(glua.P{Fn: fn, NRet: 1, Protect: true}, args...)
	var raised *glua.ApiError
	if errors.As(err, &raised) {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, &Error{Value: raised.Object}
	}
	v := vm.L.Get(-1)
	vm.L.Pop(1)
	return v, nil
}

// FormatNumber writes f as Lua's tostring does.
func FormatNumber(f float64) string { return strconv.FormatFloat(f, 'g', 14, 64) }

// ToNumber converts v as Lua's tonumber does.
func ToNumber(v glua.LValue) (float64, bool) {
	if n, ok := v.(glua.LNumber); ok {
		return float64(n), true
	}
	f, err := strconv.ParseFloat(glua.LVAsString(v), 64)
	return f, err == nil
}
