package lua

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	glua "github.com/yuin/gopher-lua"
)

// The kinds of token, by the names that cjson's errors give them.
const (
	jsonObjectBegin = "T_OBJ_BEGIN"
	jsonObjectEnd   = "T_OBJ_END"
	jsonArrayBegin  = "T_ARR_BEGIN"
	jsonArrayEnd    = "T_ARR_END"
	jsonString      = "T_STRING"
	jsonNumber      = "T_NUMBER"
	jsonBoolean     = "T_BOOLEAN"
	jsonNull        = "T_NULL"
	jsonColon       = "T_COLON"
	jsonComma       = "T_COMMA"
	jsonEnd         = "T_END"
)

var jsonPunctuation = [256]string{
	'{': jsonObjectBegin, '}': jsonObjectEnd, '[': jsonArrayBegin, ']': jsonArrayEnd, ':': jsonColon, ',': jsonComma,
}

// jsonDecoder holds one token at a time.
type jsonDecoder struct {
	*jsonSettings
	L    *glua.LState
	text string
	pos  int

	kind    string // or what is wrong with a bad token
	start   int
	literal glua.LValue // nil unless the token is a whole value
}

func (s *jsonSettings) decode(L *glua.LState) int {
	checkArgument(L, L.GetTop() == 1, 1, "expected 1 argument")
	text := checkString(L, 1)
	if len(text) >= 2 && (text[0] == 0 || text[1] == 0) {
		fail(L, "JSON parser does not support UTF-16 or UTF-32")
	}
	d := jsonDecoder{jsonSettings: s, L: L, text: cString(text)}
	d.advance()
	v := d.value(1)
	d.advance()
	d.expect(jsonEnd, "the end")
	return push(L, v)
}

func (d *jsonDecoder) expect(kind, what string) {
	if d.kind != kind {
		fail(d.L, "Expected %s but found %s at character %d", what, d.kind, d.start+1)
	}
}

// value decodes what the current token begins, and stops at its last token.
func (d *jsonDecoder) value(depth int) glua.LValue {
	charge(d.L, instructionCost)
	if d.literal != nil {
		return d.literal
	}
	if d.kind != jsonArrayBegin {
		d.expect(jsonObjectBegin, "value")
	}
	if depth > min(d.decodeDepth, maxDataDepth) {
		fail(d.L, "Found too many nested data structures (%d) at character %d", depth, d.pos)
	}
	if d.kind == jsonArrayBegin {
		return d.array(depth)
	}
	return d.object(depth)
}

func (d *jsonDecoder) array(depth int) glua.LValue {
	t := NewTable(0)
	if d.advance(); d.kind == jsonArrayEnd {
		return t
	}
	for i := 1; ; i++ {
		t.RawSetInt(d.L, i, d.value(depth+1))
		if d.advance(); d.kind == jsonArrayEnd {
			return t
		}
		d.expect(jsonComma, "comma or array end")
		d.advance()
	}
}

func (d *jsonDecoder) object(depth int) glua.LValue {
	t := NewTable(0)
	if d.advance(); d.kind == jsonObjectEnd {
		return t
	}
	for {
		d.expect(jsonString, "object key string")
		key := d.literal
		d.advance()
		d.expect(jsonColon, "colon")
		d.advance()
		t.RawSet(d.L, key, d.value(depth+1))
		if d.advance(); d.kind == jsonObjectEnd {
			return t
		}
		d.expect(jsonComma, "comma or object end")
		d.advance()
	}
}

func (d *jsonDecoder) advance() {
	for d.pos < len(d.text) && (d.text[d.pos] == ' ' || d.text[d.pos] == '\t' || isNewline(d.text[d.pos])) {
		d.pos++
	}
	d.start, d.literal = d.pos, nil
	switch rest := d.text[d.pos:]; {
	case rest == "":
		d.kind = jsonEnd
	case jsonPunctuation[rest[0]] != "":
		d.take(jsonPunctuation[rest[0]], 1, nil)
	case rest[0] == '"':
		d.string()
	case strings.HasPrefix(rest, "true"):
		d.take(jsonBoolean, 4, glua.LTrue)
	case strings.HasPrefix(rest, "false"):
		d.take(jsonBoolean, 5, glua.LFalse)
	case strings.HasPrefix(rest, "null"):
		d.take(jsonNull, 4, vmOf(d.L).null)
	default:
		d.number(rest)
	}
}

func (d *jsonDecoder) take(kind string, size int, literal glua.LValue) {
	d.kind, d.pos, d.literal = kind, d.pos+size, literal
}

// number takes what strtod would, which is more than JSON allows.
func (d *jsonDecoder) number(rest string) {
	size := numberPrefix(rest)
	n, ok := parseNumber(rest[:size])
	digits := strings.TrimPrefix(rest[:size], "-")
	strict := digits != "" && isDigit(digits[0]) && (digits[0] != '0' || len(digits) == 1 || !isDigit(digits[1]) && digits[1]|0x20 != 'x')
	switch c := rest[0]; {
	case ok && c != '.' && (strict || d.decodeInvalid == 1):
		d.take(jsonNumber, size, glua.LNumber(n))
	case isDigit(c) || c == '-' || c == '+' && d.decodeInvalid == 1:
		d.kind = "invalid number"
	default:
		d.kind = "invalid token"
	}
}

func (d *jsonDecoder) string() {
	var unescaped []byte
	for d.pos++; ; {
		rest := d.text[d.pos:]
		i := strings.IndexAny(rest, `"\`)
		if i < 0 {
			d.kind, d.start = "unexpected end of string", len(d.text)
			return
		}
		if rest[i] == '"' {
			d.take(jsonString, i+1, d.joined(unescaped, rest[:i]))
			return
		}
		d.pos += i
		r, size, problem := jsonEscape(rest[i:])
		if problem != "" {
			d.kind, d.start = problem, d.pos
			return
		}
		unescaped = utf8.AppendRune(append(unescaped, rest[:i]...), r)
		d.pos += size
	}
}

// joined returns a string from its part up to its last escape, and the rest.
func (d *jsonDecoder) joined(unescaped []byte, rest string) glua.LValue {
	if unescaped == nil {
		return pieceOf(d.L, d.text, rest)
	}
	charge(d.L, len(unescaped)+len(rest))
	return glua.LString(string(unescaped) + rest)
}

// jsonEscape reads the escape that s begins with.
func jsonEscape(s string) (r rune, size int, problem string) {
	if len(s) > 1 {
		if i := strings.IndexByte(jsonEscapes, s[1]); i >= 0 {
			return rune(jsonEscaped[i]), 2, ""
		}
	}
	if !strings.HasPrefix(s, `\u`) {
		return 0, 0, "invalid escape code"
	}
	if r = codeUnit(s); r >= 0 && !utf16.IsSurrogate(r) {
		return r, 6, ""
	}
	if r = utf16.DecodeRune(r, codeUnit(s[min(6, len(s)):])); r != utf8.RuneError {
		return r, 12, ""
	}
	return 0, 0, "invalid unicode escape code"
}

// codeUnit reads \uXXXX, or returns -1.
func codeUnit(s string) rune {
	if len(s) >= 6 && strings.HasPrefix(s, `\u`) {
		if unit, err := strconv.ParseUint(s[2:6], 16, 16); err == nil {
			return rune(unit)
		}
	}
	return -1
}

// numberPrefix returns how much of s C's strtod reads, if it reads anything.
func numberPrefix(s string) int {
	rest := trimSign(s)
	for _, word := range [...]string{"infinity", "inf", "nan"} {
		if len(rest) >= len(word) && strings.EqualFold(rest[:len(word)], word) {
			return len(s) - len(rest) + len(word)
		}
	}
	const decimal = "0123456789"
	digits, exponent := decimal, byte('e')
	if len(rest) > 2 && strings.EqualFold(rest[:2], "0x") {
		rest, digits, exponent = rest[2:], decimal+"abcdefABCDEF", 'p'
	}
	rest = strings.TrimLeft(strings.TrimPrefix(strings.TrimLeft(rest, digits), "."), digits)
	if rest != "" && rest[0]|0x20 == exponent {
		if power := trimSign(rest[1:]); power != "" && isDigit(power[0]) {
			rest = strings.TrimLeft(power, decimal)
		}
	}
	return len(s) - len(rest)
}

func trimSign(s string) string {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:]
	}
	return s
}
