package lua

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// Error is an error that a script raised and did not catch.
type Error struct {
	Value  glua.LValue // what was raised
	Source string      // the chunk that was running, as named to Compile
	Line   int         // the line in Source
}

func (e *Error) Error() string {
	if text, ok := toText(e.Value); ok {
		return text
	}
	return "error object is a " + e.Value.Type().String() + " value"
}

// protect calls the function at the bottom of L's frame with the values above
// it, and leaves results in their place. It returns what was raised, or Go's nil.
func (vm *VM) protect(L *glua.LState, results int) glua.LValue {
	args := L.GetTop()
	L.Insert(vm.trampoline, 1)
	err := L.PCall(args, results, nil)
	if err == nil {
		return nil
	}
	if raised, ok := errors.AsType[*glua.ApiError](err); ok {
		return raised.Object
	}
	return glua.LString(err.Error())
}

// callWatched runs inside PCall, which has just replaced L.Panic with its own.
func (vm *VM) callWatched(L *glua.LState) int {
	L.Panic = unwind
	L.Call(L.GetTop()-1, glua.MultRet)
	return L.GetTop()
}

// unwind throws the value on top of the stack, while the frames are still there to read.
func unwind(L *glua.LState) {
	value := L.Get(-1)
	if message, ok := value.(glua.LString); ok {
		value = glua.LString(reword(L, string(message)))
	}
	raise(L, value)
}

// raise throws v as it is.
func raise(L *glua.LState, v glua.LValue) {
	for level := range 4 {
		if f, ok := frameAt(L, level); ok {
			vm := vmOf(L)
			vm.errorSource, vm.errorLine = f.proto.SourceName, f.line()
			break
		}
	}
	// Without a StackTrace, PCall would spend quadratic time on making one.
	panic(&glua.ApiError{Type: glua.ApiErrorRun, Object: v, StackTrace: "-"})
}

// fail throws a message from a library function, with the position of its caller.
func fail(L *glua.LState, format string, args ...any) {
	for _, arg := range args {
		if text, ok := arg.(string); ok {
			charge(L, 3*len(text)) // a script may have chosen it
		}
	}
	raise(L, glua.LString(position(L, 1)+fmt.Sprintf(format, args...)))
}

// failInOperator throws a message that has a position only if an operator is
// running, since Lua gives none to its VM's errors inside a library function.
func failInOperator(L *glua.LState, message string) {
	if fn, _ := functionAt(L, 0); isOperator(fn) {
		message = position(L, 1) + message
	}
	raise(L, glua.LString(message))
}

// frame is a Lua function in the middle of an instruction.
type frame struct {
	debug *glua.Debug
	proto *glua.FunctionProto
	pc    int
}

// functionAt returns the function level calls up, or nil.
func functionAt(L *glua.LState, level int) (*glua.LFunction, *glua.Debug) {
	debug, ok := L.GetStack(level)
	if !ok {
		return nil, nil
	}
	value, _ := L.GetInfo("f", debug, nil)
	fn, _ := value.(*glua.LFunction)
	return fn, debug
}

// frameAt returns the function level calls up, unless it is written in Go. The
// caller of a metamethod is the function whose operator led to it.
func frameAt(L *glua.LState, level int) (frame, bool) {
	fn, debug := functionAt(L, level)
	if level > 0 && isOperator(fn) {
		fn, debug = functionAt(L, level+1)
	}
	if fn == nil || fn.IsG {
		return frame{}, false
	}
	// gopher-lua tells only the line, and a line has many operands.
	next := reflect.ValueOf(debug).Elem().FieldByName("frame").Elem().FieldByName("Pc").Int()
	return frame{debug, fn.Proto, max(int(next)-1, 0)}, true
}

func (f frame) line() int { return f.proto.DbgSourcePositions[f.pc] }

func position(L *glua.LState, level int) string {
	if f, ok := frameAt(L, level); ok {
		return fmt.Sprintf("%s:%d: ", f.proto.SourceName, f.line())
	}
	return ""
}

// operandLabel returns what generator.label recorded, such as "local 'x'".
func (f frame) operandLabel(i int) string {
	if f.proto == nil {
		return ""
	}
	for _, call := range f.proto.DbgCalls {
		if call.Pc != ^f.pc {
			continue
		}
		if labels := strings.Split(call.Name, "\x00"); i < len(labels) {
			return labels[i]
		}
	}
	return ""
}

func (f frame) operandValue(L *glua.LState, operand uint32) glua.LValue {
	if operand&constantBit != 0 {
		return f.proto.Constants[operand&^constantBit]
	}
	if _, v := L.GetLocal(f.debug, int(operand)+1); v != nil {
		return v
	}
	return glua.LNil
}

func (f frame) blame(action string, i int, v glua.LValue) string {
	if label := f.operandLabel(i); label != "" {
		return fmt.Sprintf("attempt to %s %s (a %s value)", action, label, v.Type())
	}
	return fmt.Sprintf("attempt to %s a %s value", action, v.Type())
}

// failOperand blames v, operand i of the operator that called the running function.
func failOperand(L *glua.LState, action string, i int, v glua.LValue) {
	f, _ := frameAt(L, 1)
	fail(L, "%s", f.blame(action, i, v))
}

// reword turns an error of gopher-lua's virtual machine into Lua's.
func reword(L *glua.LState, message string) string {
	f, ok := frameAt(L, 0)
	if !ok {
		if strings.HasSuffix(message, "attempt to call a non-function object") {
			return "attempt to call a " + L.Get(1).Type().String() + " value"
		}
		if fn, _ := functionAt(L, 0); isOperator(fn) && strings.HasSuffix(message, "registry overflow") {
			return position(L, 1) + "stack overflow"
		}
		return message
	}
	where, instruction := position(L, 0), f.proto.Code[f.pc]
	a, b, c := instruction>>18&0xff, instruction&maxBC, instruction>>9&maxBC
	says := func(prefix string) bool { return strings.HasPrefix(message, where+prefix) }
	switch {
	case says("attempt to call"):
		return where + f.blame("call", 0, f.operandValue(L, a))
	case says("attempt to index"):
		if int(instruction>>26) == glua.OP_SETTABLE {
			b = a
		}
		return where + f.blame("index", 0, f.operandValue(L, b))
	case says("cannot perform"), says("__unm"):
		_, second := ToNumber(f.operandValue(L, b))
		if second {
			b = c
		}
		return where + f.blame("perform arithmetic on", bitOf(second), f.operandValue(L, b))
	case says("attempt to compare"):
		return where + incomparable(f.operandValue(L, b), f.operandValue(L, c))
	case says("registry overflow"):
		return where + "stack overflow"
	}
	return message
}

func incomparable(a, b glua.LValue) string {
	if a.Type() == b.Type() {
		return fmt.Sprintf("attempt to compare two %s values", a.Type())
	}
	return fmt.Sprintf("attempt to compare %s with %s", a.Type(), b.Type())
}
