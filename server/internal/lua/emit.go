package lua

import (
	"math"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// gopher-lua's instructions mean what Lua 5.1's do, and are laid out so:
//
//	31     26 25      18 17       9 8        0
//	| opcode |    A     |    C     |    B     |
//	| opcode |    A     |      Bx or sBx      |
//
// An operand B or C with constantBit set is a constant instead of a register.
const (
	constantBit  = 1 << 8
	maxBC        = 1<<9 - 1
	maxBx        = 1<<18 - 1
	jumpBias     = maxBx >> 1
	maxRegisters = 250
	allValues    = -1 // as a count of values: however many there are
)

// generator writes the code of one function.
//
// Registers are a stack, with free its top. The VM relies on that: a call
// clears every register above its results.
type generator struct {
	fn        *function
	proto     *glua.FunctionProto
	blank     *glua.FunctionProto
	constants map[any]int
	free      int
	line      int   // given to the instructions that follow
	breaks    []int // jumps out of the innermost loop
}

func (g *generator) pc() int { return len(g.proto.Code) }

func (g *generator) word(w uint32) {
	g.proto.Code = append(g.proto.Code, w)
	g.proto.DbgSourcePositions = append(g.proto.DbgSourcePositions, g.line)
}

func (g *generator) emit(op, a, b, c int) { g.emitBx(op, a, c<<9|b) }

func (g *generator) emitBx(op, a, bx int) {
	if bx > maxBx {
		reject(g.line, "constant table overflow")
	}
	g.word(uint32(op)<<26 | uint32(a)<<18 | uint32(bx))
}

// reserve takes n registers and returns the first.
func (g *generator) reserve(n int) int {
	if g.free += n; g.free >= maxRegisters {
		reject(g.line, "function or expression too complex")
	}
	g.proto.NumUsedRegisters = max(g.proto.NumUsedRegisters, uint8(g.free+1))
	return g.free - n
}

// release frees the registers from first up.
func (g *generator) release(first int) { g.free = first }

func (g *generator) move(to, from int) {
	if to != from {
		g.emit(glua.OP_MOVE, to, from, 0)
	}
}

func (g *generator) constant(v glua.LValue) int {
	var key any = v
	if n, ok := v.(glua.LNumber); ok {
		key = math.Float64bits(float64(n)) // 0 and -0 are two constants
	}
	i, ok := g.constants[key]
	if !ok {
		i = len(g.proto.Constants)
		g.constants[key] = i
		g.proto.Constants = append(g.proto.Constants, v)
	}
	return i
}

// jump emits an instruction whose destination aim will set.
func (g *generator) jump(op, a int) int {
	g.emitBx(op, a, 0)
	return g.pc() - 1
}

func (g *generator) aim(destination int, jumps ...int) {
	for _, pc := range jumps {
		distance := destination - pc - 1
		if distance < -jumpBias || distance > jumpBias {
			reject(g.line, "control structure too long")
		}
		g.proto.Code[pc] |= uint32(distance + jumpBias)
	}
}

// land aims jumps at the next instruction.
func (g *generator) land(jumps ...int) { g.aim(g.pc(), jumps...) }

// label records what errors call the operands of the next instruction. Labels
// go in DbgCalls under ^pc, where gopher-lua does not look; see operandLabel.
func (g *generator) label(labels ...string) {
	g.proto.DbgCalls = append(g.proto.DbgCalls, glua.DbgCall{Name: strings.Join(labels, "\x00"), Pc: ^g.pc()})
}

func (g *generator) labelOperands(operands ...expr) {
	labels := make([]string, len(operands))
	for i, e := range operands {
		labels[i] = g.describe(e)
	}
	g.label(labels...)
}

func (g *generator) describe(e expr) string {
	switch e := e.(type) {
	case *parenExpr:
		return g.describe(e.inner)
	case *globalExpr:
		return "global '" + e.name + "'"
	case *variable:
		if e.owner == g.fn {
			return "local '" + e.name + "'"
		}
		return "upvalue '" + e.name + "'"
	case *indexExpr:
		if key, ok := constantOf(e.key).(glua.LString); ok {
			return "field '" + cString(string(key)) + "'"
		}
		return "field '?'"
	}
	return ""
}
