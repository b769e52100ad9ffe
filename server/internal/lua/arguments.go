package lua

import (
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// maxResults is how many values Lua lets a library function hold at once.
const maxResults = 8000

// smallNumbers saves an allocation for the commonest results.
var smallNumbers = func() (numbers [1024]glua.LValue) {
	for i := range numbers {
		numbers[i] = glua.LNumber(i)
	}
	return numbers
}()

func integer(n int) glua.LValue {
	if uint(n) < uint(len(smallNumbers)) {
		return smallNumbers[n]
	}
	return glua.LNumber(n)
}

// push and its kin return how many values they pushed, as a library function must.
func push(L *glua.LState, values ...glua.LValue) int {
	for _, v := range values {
		L.Push(v)
	}
	return len(values)
}

func pushInt(L *glua.LState, n int) int       { return push(L, integer(n)) }
func pushString(L *glua.LState, s string) int { return push(L, glua.LString(s)) }

func pushNumber(L *glua.LState, f float64) int {
	if n := int(f); n > 0 && float64(n) == f {
		return pushInt(L, n)
	}
	return push(L, glua.LNumber(f))
}

// callOne calls fn for one result.
func callOne(L *glua.LState, fn glua.LValue, args ...glua.LValue) glua.LValue {
	charge(L, instructionCost)
	L.Push(fn)
	L.Call(push(L, args...), 1)
	result := L.Get(-1)
	L.Pop(1)
	return result
}

func failArgument(L *glua.LState, n int, problem string) {
	caller, _ := frameAt(L, 1)
	kind, name, named := strings.Cut(caller.operandLabel(0), " ")
	if !named {
		name = "'?'"
	}
	if kind == "method" {
		if n--; n == 0 {
			fail(L, "calling %s on bad self (%s)", name, problem)
		}
	}
	fail(L, "bad argument #%d to %s (%s)", n, name, problem)
}

func failType(L *glua.LState, n int, want string) {
	got := "no value"
	if n <= L.GetTop() {
		got = L.Get(n).Type().String()
	}
	failArgument(L, n, want+" expected, got "+got)
}

func checkArgument(L *glua.LState, holds bool, n int, problem string) {
	if !holds {
		failArgument(L, n, problem)
	}
}

func checkAny(L *glua.LState, n int) glua.LValue {
	checkArgument(L, n <= L.GetTop(), n, "value expected")
	return L.Get(n)
}

// readNumber is ToNumber, and charges for parsing a string, which may copy it.
func readNumber(L *glua.LState, v glua.LValue) (float64, bool) {
	if text, ok := v.(glua.LString); ok {
		charge(L, 2*len(text))
	}
	return ToNumber(v)
}

func checkNumber(L *glua.LState, n int) float64 {
	f, ok := readNumber(L, L.Get(n))
	if !ok {
		failType(L, n, "number")
	}
	return f
}

// checkInt converts to C's int, which wraps at 32 bits.
func checkInt(L *glua.LState, n int) int { return int(int32(toInt64(checkNumber(L, n)))) }

func optionalInt(L *glua.LState, n, otherwise int) int {
	if L.Get(n) == glua.LNil {
		return otherwise
	}
	return checkInt(L, n)
}

func checkString(L *glua.LState, n int) string {
	s, ok := toText(L.Get(n))
	if !ok {
		failType(L, n, "string")
	}
	charge(L, len(s)/slotSize) // for reading it
	return s
}

func optionalString(L *glua.LState, n int, otherwise string) string {
	if L.Get(n) == glua.LNil {
		return otherwise
	}
	return checkString(L, n)
}

// checkTable returns the first argument.
func checkTable(L *glua.LState) *Table {
	t, ok := L.Get(1).(*Table)
	if !ok {
		failType(L, 1, "table")
	}
	return t
}

func checkFunction(L *glua.LState, n int) *glua.LFunction {
	fn, ok := L.Get(n).(*glua.LFunction)
	if !ok {
		failType(L, n, "function")
	}
	return fn
}
