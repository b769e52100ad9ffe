package lua

import (
	"fmt"
	"slices"

	glua "github.com/yuin/gopher-lua"
)

// Limits of a chunk. The first three are those of Lua 5.1.
const (
	maxNesting  = 200
	maxLocals   = 200
	maxUpvalues = 60
	maxChain    = 10000 // operators or suffixes in a row, which deepen the tree
	maxGlobals  = 4096  // gopher-lua takes quadratic time to register them
)

// parser builds the syntax tree by recursive descent.
type parser struct {
	lexer
	fn        *function
	scope     []*variable // visible here, innermost last
	base      int         // where fn's own variables begin in scope
	loops     int         // open in fn
	nesting   int
	chain     int
	globals   map[string]int
	shortcuts int // how many of the globals are shortcuts
}

// parse returns the main function and the index of each global that it names.
func parse(source string) (*function, map[string]int) {
	p := parser{lexer: lexer{source: source, line: 1}, fn: &function{vararg: true}, globals: map[string]int{}}
	p.advance()
	p.fn.body = p.statements()
	p.expect(tokenEOF)
	return p.fn, p.globals
}

func (p *parser) accept(kind string) bool {
	if p.kind != kind {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(kind string) {
	if !p.accept(kind) {
		p.fail("'" + kind + "' expected")
	}
}

// expectClosing expects the token that ends what opening began at line.
func (p *parser) expectClosing(kind, opening string, line int) {
	if p.kind != kind && line != p.line {
		p.fail(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", kind, opening, line))
	}
	p.expect(kind)
}

func (p *parser) name() string {
	name := p.value
	p.expect(tokenName)
	return name
}

func (p *parser) descend() {
	if p.nesting++; p.nesting > maxNesting {
		reject(p.line, "chunk has too many syntax levels")
	}
}

func (p *parser) exceed(fn *function, limit int, what string) {
	if fn.parent == nil {
		reject(p.line, "main function has more than %d %s", limit, what)
	}
	reject(p.line, "function at line %d has more than %d %s", fn.line, limit, what)
}

func (p *parser) declare(names ...string) []*variable {
	vars := make([]*variable, len(names))
	for i, name := range names {
		vars[i] = &variable{name: name, owner: p.fn}
	}
	if p.scope = append(p.scope, vars...); len(p.scope)-p.base > maxLocals {
		p.exceed(p.fn, maxLocals, "local variables")
	}
	return vars
}

// reference parses a name and finds what it stands for.
func (p *parser) reference() expr {
	name := p.name()
	for _, v := range slices.Backward(p.scope) {
		if v.name != name {
			continue
		}
		for fn := p.fn; fn != v.owner && !slices.Contains(fn.upvalues, v); fn = fn.parent {
			v.captured = true
			if fn.upvalues = append(fn.upvalues, v); len(fn.upvalues) > maxUpvalues {
				p.exceed(fn, maxUpvalues, "upvalues")
			}
		}
		return v
	}
	if _, known := p.globals[name]; !known {
		if len(p.globals)-p.shortcuts == maxGlobals {
			p.exceed(p.fn, maxGlobals, "global variables")
		}
		p.globals[name] = len(p.globals)
	}
	return &globalExpr{name, p.globals[name], p.lastLine}
}

func (p *parser) blockEnds() bool {
	return p.kind == "end" || p.kind == "else" || p.kind == "elseif" || p.kind == "until" || p.kind == tokenEOF
}

// statements parses a block and leaves its variables in scope.
func (p *parser) statements() (body []stmt) {
	p.descend()
	for last := false; !last && !p.blockEnds(); p.accept(";") {
		last = p.kind == "return" || p.kind == "break"
		body = append(body, p.statement())
	}
	p.nesting--
	return body
}

func (p *parser) block() []stmt {
	defer p.closeScope(len(p.scope))
	return p.statements()
}

func (p *parser) closeScope(size int) { p.scope = p.scope[:size] }

func (p *parser) loopBody(opening string, line int) []stmt {
	p.expect("do")
	p.loops++
	body := p.block()
	p.loops--
	p.expectClosing("end", opening, line)
	return body
}

func (p *parser) statement() stmt {
	switch line := p.line; {
	case p.accept("if"):
		return p.ifStatement(line)
	case p.accept("while"):
		return &whileStmt{p.expression(), p.loopBody("while", line)}
	case p.accept("do"):
		body := p.block()
		p.expectClosing("end", "do", line)
		return &doStmt{body}
	case p.accept("for"):
		return p.forStatement(line)
	case p.accept("repeat"):
		return p.repeatStatement(line)
	case p.accept("function"):
		return p.functionStatement(line)
	case p.accept("local"):
		return p.localStatement(line)
	case p.accept("return"):
		if p.blockEnds() || p.kind == ";" {
			return &returnStmt{}
		}
		return &returnStmt{p.expressions()}
	case p.accept("break"):
		if p.loops == 0 {
			p.fail("no loop to break")
		}
		return &breakStmt{}
	}
	return p.callOrAssignment()
}

func (p *parser) ifStatement(line int) stmt {
	s := &ifStmt{}
	for more := true; more; more = p.accept("elseif") {
		condition := p.expression()
		p.expect("then")
		s.clauses = append(s.clauses, clause{condition, p.block()})
	}
	if p.accept("else") {
		s.otherwise = p.block()
	}
	p.expectClosing("end", "if", line)
	return s
}

func (p *parser) repeatStatement(line int) stmt {
	defer p.closeScope(len(p.scope))
	p.loops++
	body := p.statements()
	p.loops--
	p.expectClosing("until", "repeat", line)
	return &repeatStmt{p.expression(), body}
}

func (p *parser) names() []string {
	names := []string{p.name()}
	for p.accept(",") {
		names = append(names, p.name())
	}
	return names
}

func (p *parser) forStatement(line int) stmt {
	defer p.closeScope(len(p.scope))
	s, names := &forStmt{line: line}, p.names()
	switch {
	case len(names) == 1 && p.accept("="):
		start := p.expression()
		p.expect(",")
		s.numeric, s.values = true, []expr{start, p.expression(), &constantExpr{glua.LNumber(1)}}
		if p.accept(",") {
			s.values[2] = p.expression()
		}
	case len(names) == 1 && p.kind != "in":
		p.fail("'=' or 'in' expected")
	default:
		p.expect("in")
		s.values = p.expressions()
	}
	s.vars = p.declare(names...)
	s.body = p.loopBody("for", line)
	return s
}

func (p *parser) functionStatement(line int) stmt {
	defer p.endChain(p.chain)
	target := p.reference()
	for p.accept(".") {
		p.extendChain()
		target = p.member(target)
	}
	var self []string
	if p.accept(":") {
		target, self = p.member(target), []string{"self"}
	}
	return &assignStmt{[]expr{p.assignable(target)}, []expr{p.function(self, line)}, line}
}

func (p *parser) localStatement(line int) stmt {
	if p.accept("function") {
		return &localFunctionStmt{p.declare(p.name())[0], p.function(nil, line)}
	}
	s, names := &localStmt{}, p.names()
	if p.accept("=") {
		s.values = p.expressions()
	}
	s.vars = p.declare(names...)
	return s
}

func (p *parser) callOrAssignment() stmt {
	first := p.suffixed()
	if call, ok := first.(*callExpr); ok {
		return call
	}
	targets := []expr{p.assignable(first)}
	for p.accept(",") {
		targets = append(targets, p.assignable(p.suffixed()))
	}
	p.expect("=")
	values := p.expressions()
	return &assignStmt{targets, values, p.lastLine}
}

func (p *parser) assignable(target expr) expr {
	switch target := target.(type) {
	case *variable:
		target.assigned = true
	case *globalExpr, *indexExpr:
	default:
		p.fail("syntax error")
	}
	return target
}

// function parses parameters, which follow the implicit ones, and a body.
func (p *parser) function(params []string, line int) *function {
	fn, base, loops := &function{parent: p.fn, line: line}, p.base, p.loops
	p.fn, p.base, p.loops = fn, len(p.scope), 0
	p.expect("(")
	for more := p.kind != ")"; more; more = !fn.vararg && p.accept(",") {
		if p.kind == tokenName {
			params = append(params, p.name())
		} else if fn.vararg = p.accept("..."); !fn.vararg {
			p.fail("<name> or '...' expected")
		}
	}
	p.expect(")")
	fn.params = p.declare(params...)
	if fn.vararg {
		fn.arg = p.declare("arg")[0]
	}
	fn.body = p.statements()
	p.expectClosing("end", "function", line)
	p.closeScope(p.base)
	p.fn, p.base, p.loops = fn.parent, base, loops
	return fn
}
