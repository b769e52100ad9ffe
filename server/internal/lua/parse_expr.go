package lua

import glua "github.com/yuin/gopher-lua"

const unaryPriority = 8

// priorities gives how tightly each binary operator binds on its left and right.
var priorities = map[string]struct{ left, right int }{
	"or": {1, 1}, "and": {2, 2},
	"<": {3, 3}, ">": {3, 3}, "<=": {3, 3}, ">=": {3, 3}, "~=": {3, 3}, "==": {3, 3},
	"..": {5, 4}, "+": {6, 6}, "-": {6, 6}, "*": {7, 7}, "/": {7, 7}, "%": {7, 7}, "^": {10, 9},
}

func (p *parser) extendChain() {
	if p.chain++; p.chain > maxChain {
		p.fail("function or expression too complex")
	}
}

func (p *parser) endChain(length int) { p.chain = length }

func (p *parser) expression() expr { return p.operation(0) }

func (p *parser) expressions() []expr {
	list := []expr{p.expression()}
	for p.accept(",") {
		list = append(list, p.expression())
	}
	return list
}

// operation parses as far as operators bind more tightly than floor.
func (p *parser) operation(floor int) expr {
	defer p.endChain(p.chain)
	p.descend()
	left := p.unary()
	for priorities[p.kind].left > floor {
		operator := p.kind
		p.extendChain()
		p.advance()
		right := p.operation(priorities[operator].right)
		operands := []expr{left, right}
		if rest, ok := right.(*operatorExpr); ok && operator == ".." && rest.operator == ".." {
			operands = append(operands[:1], rest.operands...)
		}
		left = &operatorExpr{operator, operands, p.lastLine}
	}
	p.nesting--
	return left
}

func (p *parser) unary() expr {
	operator := p.kind
	if !p.accept("not") && !p.accept("-") && !p.accept("#") {
		return p.simple()
	}
	operand := p.operation(unaryPriority)
	if n, ok := constantOf(operand).(glua.LNumber); ok && operator == "-" {
		return &constantExpr{-n}
	}
	return &operatorExpr{operator, []expr{operand}, p.lastLine}
}

// constantOf returns the value of a literal, or Go's nil.
func constantOf(e expr) glua.LValue {
	if c, ok := e.(*constantExpr); ok {
		return c.value
	}
	return nil
}

func (p *parser) simple() expr {
	switch value, line := p.value, p.line; {
	case p.accept(tokenNumber):
		n, _ := parseNumber(value) // the lexer has checked it
		return &constantExpr{glua.LNumber(n)}
	case p.accept(tokenString):
		return &constantExpr{glua.LString(value)}
	case p.accept("nil"):
		return &constantExpr{glua.LNil}
	case p.accept("true"):
		return &constantExpr{glua.LTrue}
	case p.accept("false"):
		return &constantExpr{glua.LFalse}
	case p.accept("function"):
		return p.function(nil, line)
	case p.kind == "{":
		return p.table()
	case p.kind == "...":
		if !p.fn.vararg {
			p.fail("cannot use '...' outside a vararg function")
		}
		p.fn.usesDots = true
		p.advance()
		return &varargExpr{}
	}
	return p.suffixed()
}

func (p *parser) primary() expr {
	if p.kind == tokenName {
		return p.reference()
	}
	line := p.line
	if !p.accept("(") {
		p.fail("unexpected symbol")
	}
	inner := p.expression()
	p.expectClosing(")", "(", line)
	return &parenExpr{inner}
}

func (p *parser) suffixed() expr {
	defer p.endChain(p.chain)
	for e := p.primary(); ; p.extendChain() {
		switch {
		case p.accept("."):
			e = p.member(e)
		case p.accept("["):
			key := p.expression()
			p.expect("]")
			e = &indexExpr{object: e, key: key, line: p.lastLine}
		case p.accept(":"):
			e = p.call(e, p.name())
		case p.kind == "(" || p.kind == "{" || p.kind == tokenString:
			e = p.call(e, "")
		default:
			return e
		}
	}
}

func (p *parser) member(object expr) expr {
	name := p.name()
	e := &indexExpr{object: object, key: &constantExpr{glua.LString(name)}, line: p.lastLine}
	if global, ok := object.(*globalExpr); ok && global.line == e.line {
		e.shortcut = p.shortcut(shortcutName(global.name, name))
	}
	return e
}

func (p *parser) call(callee expr, method string) expr {
	call := &callExpr{callee: callee, method: method, line: p.line}
	switch p.kind {
	case "{", tokenString:
		call.args = []expr{p.simple()}
	case "(":
		if p.line != p.lastLine {
			p.fail("ambiguous syntax (function call x new statement)")
		}
		if p.advance(); p.kind != ")" {
			call.args = p.expressions()
		}
		p.expectClosing(")", "(", call.line)
	default:
		p.fail("function arguments expected")
	}
	return call
}

func (p *parser) table() expr {
	table, line := &tableExpr{}, p.line
	p.expect("{")
	for more := true; more && p.kind != "}"; more = p.accept(",") || p.accept(";") {
		key := p.fieldKey()
		value := p.expression()
		table.fields = append(table.fields, field{key, value, p.lastLine})
	}
	p.expectClosing("}", "{", line)
	return table
}

// fieldKey parses "[key] =" or "name =", if one of them comes next.
func (p *parser) fieldKey() (key expr) {
	if p.accept("[") {
		key = p.expression()
		p.expect("]")
		p.expect("=")
	} else if p.kind == tokenName {
		ahead := p.lexer
		if ahead.advance(); ahead.kind == "=" {
			key = &constantExpr{glua.LString(p.name())}
			p.advance()
		}
	}
	return key
}
