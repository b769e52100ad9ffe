package lua

import (
	"slices"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

var arithmeticOpcodes = map[string]int{
	"+": glua.OP_ADD, "-": glua.OP_SUB, "*": glua.OP_MUL, "/": glua.OP_DIV,
}

// comparisons spells each comparison with the three that the VM has.
var comparisons = map[string]struct {
	opcode           int
	swapped, negated bool
}{
	"==": {opcode: glua.OP_EQ}, "~=": {opcode: glua.OP_EQ, negated: true},
	"<": {opcode: glua.OP_LT}, ">": {opcode: glua.OP_LT, swapped: true},
	"<=": {opcode: glua.OP_LE}, ">=": {opcode: glua.OP_LE, swapped: true},
}

func bitOf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// push evaluates e into a new register.
func (g *generator) push(e expr) int {
	g.evaluate(e, g.free)
	return g.reserve(1)
}

// registerOf finds the register that already holds e's value.
func (g *generator) registerOf(e expr) (int, bool) {
	if v, ok := e.(*variable); ok && v.owner == g.fn && !v.boxed() {
		return v.register, true
	}
	return 0, false
}

// register returns a register that holds e's value, for reading only.
func (g *generator) register(e expr) int {
	if register, ok := g.registerOf(e); ok {
		return register
	}
	return g.push(e)
}

// operand is like register, but may return a constant.
func (g *generator) operand(e expr) int {
	if v := constantOf(e); v != nil {
		if i := g.constant(v); i < constantBit {
			return i | constantBit
		}
	}
	return g.register(e)
}

// operands evaluates both sides of an operator. Like Lua, it reads a local on
// the left last, so n + f() sees what f does to n.
func (g *generator) operands(e *operatorExpr) (left, right int) {
	if v, ok := e.operands[0].(*variable); ok && v.owner == g.fn {
		right = g.operand(e.operands[1])
		return g.operand(v), right
	}
	return g.operand(e.operands[0]), g.operand(e.operands[1])
}

// holder returns a register that holds v, or v's box if it has one.
func (g *generator) holder(v *variable) int {
	if v.owner == g.fn {
		return v.register
	}
	g.emit(glua.OP_GETUPVAL, g.free, slices.Index(g.fn.upvalues, v), 0)
	return g.reserve(1)
}

// spread leaves count values of a call or "..." from the first free register
// up, unreserved. For other expressions it does nothing and reports false.
func (g *generator) spread(e expr, count int) bool {
	switch e := e.(type) {
	case *callExpr:
		g.call(e, glua.OP_CALL, count)
	case *varargExpr:
		g.emit(glua.OP_VARARG, g.free, count+1, 0)
	default:
		return false
	}
	return true
}

// pushAll evaluates a list and returns its length, or allValues.
func (g *generator) pushAll(list []expr) int {
	for i, e := range list {
		if i == len(list)-1 && g.spread(e, allValues) {
			return allValues
		}
		g.push(e)
	}
	return len(list)
}

// pushExactly cuts or pads a list to count values, and returns their first register.
func (g *generator) pushExactly(list []expr, count int) int {
	first := g.free
	for i, e := range list {
		if i == len(list)-1 && i < count && g.spread(e, count-i) {
			g.reserve(count - i)
		} else {
			g.push(e)
		}
	}
	if g.free < first+count {
		g.emit(glua.OP_LOADNIL, g.free, first+count-1, 0)
	}
	g.release(first)
	return g.reserve(count)
}

// evaluate leaves e's value in a register, which is in use or the first free
// one. One in use is written last, as e may read it.
func (g *generator) evaluate(e expr, to int) {
	top := g.free
	defer g.release(top)
	switch e := e.(type) {
	case *constantExpr:
		g.emitBx(glua.OP_LOADK, to, g.constant(e.value))
	case *parenExpr:
		g.evaluate(e.inner, to)
	case *globalExpr:
		g.line = e.line
		g.emitBx(glua.OP_GETGLOBAL, to, e.index)
	case *variable:
		if holder := g.holder(e); e.boxed() {
			g.emit(glua.OP_GETTABLE, to, holder, g.operand(boxKey))
		} else {
			g.move(to, holder)
		}
	case *indexExpr:
		if e.shortcut != nil {
			g.evaluate(e.shortcut, to)
			return
		}
		object, key := g.register(e.object), g.operand(e.key)
		g.line = e.line
		g.labelOperands(e.object)
		g.emit(glua.OP_GETTABLE, to, object, key)
	case *function:
		g.closure(e, to)
	case *operatorExpr:
		g.operator(e, to)
	case *tableExpr:
		g.table(e)
		g.move(to, top)
	default:
		g.spread(e, 1)
		g.move(to, top)
	}
}

func (g *generator) closure(fn *function, to int) {
	g.emitBx(glua.OP_CLOSURE, to, len(g.proto.FunctionPrototypes))
	g.proto.FunctionPrototypes = append(g.proto.FunctionPrototypes, generate(fn, g.blank))
	for _, v := range fn.upvalues {
		if v.owner == g.fn {
			g.emit(glua.OP_MOVE, 0, v.register, 0)
		} else {
			g.emit(glua.OP_GETUPVAL, 0, slices.Index(g.fn.upvalues, v), 0)
		}
	}
	g.emit(glua.OP_CLOSE, 0, 0, 0) // copy them now; see variable.boxed
}

// call leaves results from the first free register up, unreserved.
func (g *generator) call(e *callExpr, opcode, results int) {
	defer g.release(g.free)
	base, label := g.push(e.callee), g.describe(e.callee)
	if e.method != "" {
		g.move(g.reserve(1), base)
		key := g.operand(&constantExpr{glua.LString(e.method)})
		g.line = e.line
		g.label(label)
		g.emit(glua.OP_GETTABLE, base, base, key)
		g.release(base + 2)
		label = "method '" + e.method + "'"
	}
	size := 0
	if g.pushAll(e.args) != allValues {
		size = g.free - base
	}
	g.line = e.line
	g.label(label)
	if _, name, _ := strings.Cut(label, " '"); len(name) > 1 { // for gopher-lua's own messages
		g.proto.DbgCalls = append(g.proto.DbgCalls, glua.DbgCall{Name: name[:len(name)-1], Pc: g.pc()})
	}
	g.emit(opcode, base, size, results+1)
}

// callRuntime is like call, for one of the operations in operators.go.
func (g *generator) callRuntime(op *constantExpr, operands []expr, results, line int) {
	defer g.release(g.free)
	base := g.push(op)
	for _, e := range operands {
		g.push(e)
	}
	g.line = line
	g.labelOperands(operands...)
	g.emit(glua.OP_CALL, base, len(operands)+1, results+1)
}

func (g *generator) operator(e *operatorExpr, to int) {
	top := g.free
	switch opcode, arithmetic := arithmeticOpcodes[e.operator]; {
	case runtimeOperators[e.operator] != nil:
		g.callRuntime(runtimeOperators[e.operator], e.operands, 1, e.line)
		g.move(to, top)
	case e.operator == "not":
		g.emit(glua.OP_NOT, to, g.register(e.operands[0]), 0)
	case len(e.operands) == 1:
		operand := g.register(e.operands[0])
		g.line = e.line
		g.labelOperands(e.operands...)
		g.emit(glua.OP_UNM, to, operand, 0)
	case arithmetic:
		left, right := g.operands(e)
		g.line = e.line
		g.labelOperands(e.operands...)
		g.emit(opcode, to, left, right)
	case e.operator == "and" || e.operator == "or":
		g.evaluate(e.operands[0], top)
		g.emit(glua.OP_TEST, top, 0, bitOf(e.operator == "or"))
		decided := g.jump(glua.OP_JMP, 0)
		g.evaluate(e.operands[1], top)
		g.land(decided)
		g.move(to, top)
	default:
		holds := g.jumpIf(true, e)
		g.emit(glua.OP_LOADBOOL, to, 0, 1)
		g.land(holds...)
		g.emit(glua.OP_LOADBOOL, to, 1, 0)
	}
}

// jumpIf returns jumps that are taken if e's truth is want.
func (g *generator) jumpIf(want bool, e expr) []int {
	defer g.release(g.free)
	switch e := e.(type) {
	case *parenExpr:
		return g.jumpIf(want, e.inner)
	case *operatorExpr:
		switch c, compares := comparisons[e.operator]; {
		case compares:
			left, right := g.operands(e)
			if c.swapped {
				left, right = right, left
			}
			g.line = e.line
			g.emit(c.opcode, bitOf(want != c.negated), left, right)
			return []int{g.jump(glua.OP_JMP, 0)}
		case e.operator == "not":
			return g.jumpIf(!want, e.operands[0])
		case e.operator == "and" || e.operator == "or":
			deciding := e.operator == "or"
			early, late := g.jumpIf(deciding, e.operands[0]), g.jumpIf(want, e.operands[1])
			if deciding == want {
				return append(early, late...)
			}
			g.land(early...)
			return late
		}
	}
	g.emit(glua.OP_TEST, g.register(e), 0, bitOf(want))
	return []int{g.jump(glua.OP_JMP, 0)}
}

// itemsPerBatch is how many list items of a constructor may wait in registers.
const itemsPerBatch = 50

// table builds a table in the first free register, unreserved.
func (g *generator) table(e *tableExpr) {
	defer g.release(g.free)
	var items []expr
	for _, f := range e.fields {
		if f.key == nil {
			items = append(items, f.value)
		}
	}
	if len(items) == len(e.fields) && len(items) <= itemsPerBatch {
		g.call(&callExpr{callee: listOp, args: items, line: g.line}, glua.OP_CALL, 1)
		return
	}
	base := g.push(newTableOp(len(items), len(e.fields)-len(items)))
	g.emit(glua.OP_CALL, base, 1, 2)
	// A batch is a call whose arguments are the table and the items. It leaves the table in base.
	table, seen := base, 0
	for i, f := range e.fields {
		if f.key != nil {
			g.keyedField(table, f)
			continue
		}
		if table == base {
			table = g.reserve(1)
			g.move(table, base)
			g.evaluate(storeItemsOp(seen), base)
		}
		if i == len(e.fields)-1 && g.spread(f.value, allValues) {
			g.emit(glua.OP_CALL, base, 0, 2)
			return
		}
		g.push(f.value)
		if seen++; seen%itemsPerBatch == 0 {
			g.emit(glua.OP_CALL, base, g.free-base, 2)
			g.release(base + 1)
			table = base
		}
	}
	if table != base {
		g.emit(glua.OP_CALL, base, g.free-base, 2)
	}
}

func (g *generator) keyedField(table int, f field) {
	defer g.release(g.free)
	key, value := g.operand(f.key), g.operand(f.value)
	g.line = f.line
	g.emit(glua.OP_SETTABLE, table, key, value)
}
