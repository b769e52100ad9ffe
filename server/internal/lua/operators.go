package lua

import (
	"math"
	"math/big"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// Where an instruction of gopher-lua differs from Lua's, compiled code calls a
// function here. They are constants of that code, so scripts cannot reach them.
var (
	runtimeOperators = map[string]*constantExpr{
		"..": runtimeOp(concat),
		"#":  runtimeOp(lengthOperator),
		"%":  runtimeOp(arithmetic("__mod", func(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) })),
		"^":  runtimeOp(arithmetic("__pow", power)),
	}
	boundsOp      = runtimeOp(loopBounds)
	refuseWriteOp = runtimeOp(refuseWrite)
)

func runtimeOp(fn glua.LGFunction) *constantExpr { return &constantExpr{operatorFunction(fn)} }

// operatorFunction makes a function that stands for an instruction. It has no
// environment, by which isOperator tells it from one that a script can call.
func operatorFunction(fn glua.LGFunction) *glua.LFunction {
	return &glua.LFunction{IsG: true, GFunction: fn}
}

func isOperator(fn *glua.LFunction) bool { return fn != nil && fn.IsG && fn.Env == nil }

// arithmeticEvents go in the VM's metatables for tables and for strings, which it
// would otherwise convert by Go's rules. Arithmetic on numbers never gets here.
var arithmeticEvents = library{
	"__add": arithmetic("__add", func(a, b float64) float64 { return a + b }),
	"__sub": arithmetic("__sub", func(a, b float64) float64 { return a - b }),
	"__mul": arithmetic("__mul", func(a, b float64) float64 { return a * b }),
	"__div": arithmetic("__div", func(a, b float64) float64 { return a / b }),
	"__unm": func(L *glua.LState) int {
		if handler := metamethod(L.Get(1), "__unm"); handler != glua.LNil {
			return push(L, callOne(L, handler, L.Get(1), L.Get(1)))
		}
		n, ok := readNumber(L, L.Get(1))
		if !ok {
			failOperand(L, "perform arithmetic on", 0, L.Get(1))
		}
		return pushNumber(L, -n)
	},
}

func arithmetic(event string, compute func(a, b float64) float64) glua.LGFunction {
	return func(L *glua.LState) int {
		left, right := L.Get(1), L.Get(2)
		a, leftOK := readNumber(L, left)
		b, rightOK := readNumber(L, right)
		if leftOK && rightOK {
			return pushNumber(L, compute(a, b))
		}
		if handler := binaryHandler(event, left, right); handler != glua.LNil {
			return push(L, callOne(L, handler, left, right))
		}
		failOperand(L, "perform arithmetic on", bitOf(leftOK), L.Get(1+bitOf(leftOK)))
		return 0
	}
}

// power rounds whole powers once, as C does; math.Pow rounds at every step.
func power(x, y float64) float64 {
	rough := math.Pow(x, y)
	exact := x == math.Trunc(x) && y >= 0 && math.Abs(rough) < 1<<53
	if exact || y != math.Trunc(y) || math.Abs(y) > 1<<16 || rough == 0 || !isFinite(rough) || !isFinite(x) {
		return rough
	}
	result, square := big.NewFloat(1).SetPrec(128), big.NewFloat(x).SetPrec(128)
	for n := int(math.Abs(y)); n > 0; n >>= 1 {
		if n&1 == 1 {
			result.Mul(result, square)
		}
		square.Mul(square, square)
	}
	if y < 0 {
		result.Quo(big.NewFloat(1), result)
	}
	f, _ := result.Float64()
	return f
}

// metamethod returns nil unless v is a table with a handler for event.
func metamethod(v glua.LValue, event string) glua.LValue {
	if t, ok := v.(*Table); ok {
		return t.handler(event)
	}
	return glua.LNil
}

func binaryHandler(event string, left, right glua.LValue) glua.LValue {
	if handler := metamethod(left, event); handler != glua.LNil {
		return handler
	}
	return metamethod(right, event)
}

// concat joins its arguments from the right, each run of text in one step.
func concat(L *glua.LState) int {
	for top := L.GetTop(); top > 1; top = L.GetTop() {
		first := top + 1
		for first > 1 && glua.LVCanConvToString(L.Get(first-1)) {
			first--
		}
		var joined glua.LValue
		if first < top {
			joined = joinArguments(L, first)
		} else {
			first, joined = top-1, concatByHandler(L, top-1)
		}
		L.SetTop(first)
		L.Replace(first, joined)
	}
	return 1
}

// joinArguments copies each piece once, since scripts grow long strings by "..".
func joinArguments(L *glua.LState, first int) glua.LValue {
	pieces, size := make([]string, 0, 8), 0.0
	for i := first; i <= L.GetTop(); i++ {
		text, _ := toText(L.Get(i))
		pieces, size = append(pieces, text), size+float64(len(text))
	}
	checkStringSize(L, size)
	chargeString(L, int(size))
	return glua.LString(strings.Join(pieces, ""))
}

func concatByHandler(L *glua.LState, i int) glua.LValue {
	left, right := L.Get(i), L.Get(i+1)
	handler := binaryHandler("__concat", left, right)
	if handler == glua.LNil {
		i += bitOf(glua.LVCanConvToString(left))
		failOperand(L, "concatenate", i-1, L.Get(i))
	}
	return callOne(L, handler, left, right)
}

func lengthOperator(L *glua.LState) int {
	switch v := L.Get(1).(type) {
	case glua.LString:
		return pushInt(L, len(v))
	case *Table:
		return pushInt(L, v.length())
	}
	failOperand(L, "get length of", 0, L.Get(1))
	return 0
}

func loopBounds(L *glua.LState) int {
	for i, what := range [...]string{"initial value", "limit", "step"} {
		if L.Get(i+1).Type() == glua.LTNumber {
			continue
		}
		n, ok := readNumber(L, L.Get(i+1))
		if !ok {
			fail(L, "'for' %s must be a number", what)
		}
		L.Replace(i+1, glua.LNumber(n))
	}
	return 3
}
