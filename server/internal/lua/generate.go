package lua

import (
	"slices"

	glua "github.com/yuin/gopher-lua"
)

// boxKey is where a box holds its value.
var boxKey = &constantExpr{glua.LNumber(1)}

// generate compiles fn into a copy of blank.
func generate(fn *function, blank *glua.FunctionProto) *glua.FunctionProto {
	proto := *blank
	g := generator{fn: fn, proto: &proto, blank: blank, constants: map[any]int{}, line: max(fn.line, 1)}
	proto.LineDefined, proto.IsVarArg = fn.line, 0
	proto.NumParameters, proto.NumUpvalues = uint8(len(fn.params)), uint8(len(fn.upvalues))
	if fn.vararg {
		proto.IsVarArg = glua.VarArgIsVarArg
	}
	g.bind(g.reserve(len(fn.params)), fn.params...)
	if fn.arg != nil {
		var values []expr
		if !fn.usesDots {
			values = []expr{&callExpr{callee: argOp, args: []expr{&varargExpr{}}, line: g.line}}
		}
		g.bind(g.pushExactly(values, 1), fn.arg)
	}
	g.block(fn.body)
	g.emit(glua.OP_RETURN, 0, 1, 0)
	return &proto
}

// bind makes variables of the values in the registers from first up.
func (g *generator) bind(first int, vars ...*variable) {
	for i, v := range vars {
		v.register = first + i
		if v.boxed() {
			box := g.reserve(2)
			g.emit(glua.OP_NEWTABLE, box, 1, 0)
			g.move(box+1, v.register)
			g.emit(glua.OP_SETLIST, box, 1, 1)
			g.move(v.register, box)
			g.release(box)
		}
	}
}

func (g *generator) block(body []stmt) {
	defer g.release(g.free)
	g.statements(body)
}

func (g *generator) statements(body []stmt) {
	for _, s := range body {
		switch s := s.(type) {
		case *callExpr:
			g.call(s, glua.OP_CALL, 0)
		case *localStmt:
			g.bind(g.pushExactly(s.values, len(s.vars)), s.vars...)
		case *localFunctionStmt:
			g.localFunction(s)
		case *assignStmt:
			g.assign(s)
		case *doStmt:
			g.block(s.body)
		case *ifStmt:
			g.conditional(s)
		case *returnStmt:
			g.leave(s.values)
		case *breakStmt:
			g.breaks = append(g.breaks, g.jump(glua.OP_JMP, 0))
		default:
			g.loop(s)
		}
	}
}

func (g *generator) localFunction(s *localFunctionStmt) {
	if !s.name.boxed() {
		s.name.register = g.free
		g.push(s.fn)
		return
	}
	g.bind(g.pushExactly(nil, 1), s.name)
	g.assign(&assignStmt{[]expr{s.name}, []expr{s.fn}, s.fn.line})
}

// place is the target of an assignment, with its table and key evaluated.
type place struct {
	target     expr
	table, key int
}

func (g *generator) assign(s *assignStmt) {
	defer g.release(g.free)
	if len(s.targets) == 1 && len(s.values) == 1 {
		g.assignOne(s.targets[0], s.values[0], s.line)
		return
	}
	// Everything is copied before anything is stored, so that a, b = b, a works.
	places := make([]place, len(s.targets))
	for i, target := range s.targets {
		places[i].target = target
		if index, ok := target.(*indexExpr); ok {
			places[i].table, places[i].key = g.push(index.object), g.push(index.key)
		}
	}
	first := g.pushExactly(s.values, len(places))
	g.line = s.line
	for i, p := range slices.Backward(places) {
		g.store(p, first+i)
	}
}

func (g *generator) assignOne(target, value expr, line int) {
	p := place{target: target}
	if register, ok := g.registerOf(target); ok {
		g.evaluate(value, register)
		return
	}
	if index, ok := target.(*indexExpr); ok {
		p.table, p.key = g.register(index.object), g.operand(index.key)
	}
	register := g.register(value)
	g.line = line
	g.store(p, register)
}

func (g *generator) store(p place, value int) {
	defer g.release(g.free)
	switch target := p.target.(type) {
	case *globalExpr:
		g.emit(glua.OP_CALL, g.push(refuseWriteOp), 1, 1)
	case *indexExpr:
		g.labelOperands(target.object)
		g.emit(glua.OP_SETTABLE, p.table, p.key, value)
	case *variable:
		if target.boxed() {
			g.emit(glua.OP_SETTABLE, g.holder(target), g.operand(boxKey), value)
		} else {
			g.move(target.register, value)
		}
	}
}

func (g *generator) conditional(s *ifStmt) {
	var done []int
	for i, c := range s.clauses {
		skip := g.jumpIf(false, c.condition)
		g.block(c.body)
		if i < len(s.clauses)-1 || s.otherwise != nil {
			done = append(done, g.jump(glua.OP_JMP, 0))
		}
		g.land(skip...)
	}
	g.block(s.otherwise)
	g.land(done...)
}

func (g *generator) leave(values []expr) {
	defer g.release(g.free)
	first := g.free
	if len(values) == 1 {
		if call, ok := values[0].(*callExpr); ok {
			g.call(call, glua.OP_TAILCALL, allValues)
			g.emit(glua.OP_RETURN, first, 0, 0)
			return
		}
	}
	g.emit(glua.OP_RETURN, first, g.pushAll(values)+1, 0)
}

func (g *generator) loop(s stmt) {
	defer g.release(g.free)
	outer, start := g.breaks, g.pc()
	g.breaks = nil
	switch s := s.(type) {
	case *whileStmt:
		g.breaks = g.jumpIf(false, s.condition)
		g.statements(s.body)
		g.aim(start, g.jump(glua.OP_JMP, 0))
	case *repeatStmt:
		g.statements(s.body)
		g.aim(start, g.jumpIf(false, s.condition)...)
	case *forStmt:
		g.forLoop(s)
	}
	g.land(g.breaks...)
	g.breaks = outer
}

func (g *generator) forLoop(s *forStmt) {
	base, enter := g.free, glua.OP_JMP
	if s.numeric {
		g.pushBounds(s)
		enter = glua.OP_FORPREP
	} else {
		g.pushExactly(s.values, 3)
	}
	entry := g.jump(enter, base)
	g.bind(g.reserve(len(s.vars)), s.vars...)
	g.statements(s.body)
	g.land(entry)
	g.line = s.line
	if s.numeric {
		g.aim(entry+1, g.jump(glua.OP_FORLOOP, base))
		return
	}
	g.emit(glua.OP_TFORLOOP, base, 0, len(s.vars))
	g.aim(entry+1, g.jump(glua.OP_JMP, 0))
}

// pushBounds leaves the start, limit and step of a loop as numbers.
func (g *generator) pushBounds(s *forStmt) {
	if slices.ContainsFunc(s.values, func(e expr) bool { _, ok := constantOf(e).(glua.LNumber); return !ok }) {
		g.callRuntime(boundsOp, s.values, 3, s.line)
		g.reserve(3)
		return
	}
	g.pushExactly(s.values, 3)
}
