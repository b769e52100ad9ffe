package lua

import "strings"

// The kinds of token that are not spelled by their own text.
const (
	tokenName   = "<name>"
	tokenNumber = "<number>"
	tokenString = "<string>"
	tokenEOF    = "<eof>"
)

// lexer holds one token of the source at a time. A copy of it can look ahead.
type lexer struct {
	source   string
	pos      int
	line     int
	lastLine int    // where the previous token ended
	start    int    // where the token begins
	kind     string // one of the constants above, a keyword or a symbol
	value    string // of a name, number or string
}

func isKeyword(word string) bool {
	switch word {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		return true
	}
	return false
}

func isDigit(c byte) bool   { return '0' <= c && c <= '9' }
func isWord(c byte) bool    { return isDigit(c) || c == '_' || 'a' <= c|0x20 && c|0x20 <= 'z' }
func isNewline(c byte) bool { return c == '\n' || c == '\r' }

// peek returns the byte n ahead, or 0 past the end.
func (l *lexer) peek(n int) byte {
	if l.pos+n < len(l.source) {
		return l.source[l.pos+n]
	}
	return 0
}

func (l *lexer) atEnd() bool { return l.pos >= len(l.source) }

// fail rejects the source at the current token.
func (l *lexer) fail(message string) {
	near := l.source[l.start:l.pos]
	if l.kind == tokenEOF {
		near = tokenEOF
	}
	reject(l.line, "%s near '%s'", message, near)
}

func (l *lexer) failAtEnd(message string) {
	l.kind = tokenEOF
	l.fail(message)
}

func (l *lexer) advance() {
	l.lastLine = l.line
	l.skipBlanks()
	l.start = l.pos
	switch c := l.peek(0); {
	case l.atEnd():
		l.kind = tokenEOF
	case isDigit(c) || c == '.' && isDigit(l.peek(1)):
		l.number()
	case isWord(c):
		l.skipWord()
		l.kind, l.value = tokenName, l.source[l.start:l.pos]
		if isKeyword(l.value) {
			l.kind = l.value
		}
	case c == '"' || c == '\'':
		l.kind, l.value = tokenString, l.quoted(c)
	case l.longBracket() >= 0:
		l.kind, l.value = tokenString, l.long("string")
	default:
		l.symbol()
	}
}

func (l *lexer) symbol() {
	size := 1
	for _, s := range [...]string{"...", "..", "==", "~=", "<=", ">="} {
		if strings.HasPrefix(l.source[l.pos:], s) {
			size = len(s)
			break
		}
	}
	l.pos += size
	l.kind = l.source[l.start:l.pos]
}

func (l *lexer) skipWord() {
	for isWord(l.peek(0)) {
		l.pos++
	}
}

func (l *lexer) skipBlanks() {
	for {
		switch c := l.peek(0); {
		case isNewline(c):
			l.newline()
		case strings.IndexByte(blanks, c) >= 0:
			l.pos++
		case c == '-' && l.peek(1) == '-':
			l.pos += 2
			if l.longBracket() >= 0 {
				l.long("comment")
				continue
			}
			for !l.atEnd() && !isNewline(l.peek(0)) {
				l.pos++
			}
		default:
			return
		}
	}
}

// newline skips LF, CR, or one of each.
func (l *lexer) newline() {
	if isNewline(l.peek(1)) && l.peek(1) != l.peek(0) {
		l.pos++
	}
	l.pos++
	l.line++
}

func (l *lexer) number() {
	for isDigit(l.peek(0)) || l.peek(0) == '.' {
		l.pos++
	}
	if l.peek(0)|0x20 == 'e' && (l.peek(1) == '+' || l.peek(1) == '-') {
		l.pos += 2
	}
	l.skipWord()
	l.kind, l.value = tokenNumber, l.source[l.start:l.pos]
	if _, ok := parseNumber(l.value); !ok {
		l.fail("malformed number")
	}
}

func (l *lexer) quoted(quote byte) string {
	var text []byte
	for l.pos++; ; {
		c := l.peek(0)
		switch {
		case l.atEnd():
			l.failAtEnd("unfinished string")
		case isNewline(c):
			l.fail("unfinished string")
		}
		l.pos++
		if c == quote {
			return string(text)
		}
		if c == '\\' && !l.atEnd() {
			c = l.escape()
		}
		text = append(text, c)
	}
}

func (l *lexer) escape() byte {
	c := l.peek(0)
	if isNewline(c) {
		l.newline()
		return '\n'
	}
	if !isDigit(c) {
		l.pos++
		if i := strings.IndexByte("abfnrtv", c); i >= 0 {
			return "\a\b\f\n\r\t\v"[i]
		}
		return c
	}
	code, backslash := 0, l.pos-1
	for ; l.pos <= backslash+3 && isDigit(l.peek(0)); l.pos++ {
		code = code*10 + int(l.peek(0)-'0')
	}
	if code > 255 {
		l.pos = backslash
		l.fail("escape sequence too large")
	}
	return byte(code)
}

// longBracket returns how many = the opening long bracket here has, or -1.
func (l *lexer) longBracket() int {
	if l.peek(0) != '[' {
		return -1
	}
	level := 0
	for l.peek(level+1) == '=' {
		level++
	}
	if l.peek(level+1) != '[' {
		return -1
	}
	return level
}

func (l *lexer) long(what string) string {
	closing := "]" + strings.Repeat("=", l.longBracket()) + "]"
	l.pos += len(closing)
	if isNewline(l.peek(0)) {
		l.newline()
	}
	var text []byte
	for !strings.HasPrefix(l.source[l.pos:], closing) {
		switch c := l.peek(0); {
		case l.atEnd():
			l.failAtEnd("unfinished long " + what)
		case isNewline(c):
			l.newline()
			text = append(text, '\n')
		default:
			l.pos++
			text = append(text, c)
		}
	}
	l.pos += len(closing)
	return string(text)
}
