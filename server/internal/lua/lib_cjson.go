package lua

import (
	"fmt"
	"math"
	"slices"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// maxDataDepth bounds the recursion of encoders and decoders, whatever their settings.
const maxDataDepth = 4000

// jsonSettings are the options of one cjson module. Switches are 0 for off, 1 for on.
type jsonSettings struct {
	sparseConvert, sparseRatio, sparseSafe int
	encodeDepth, decodeDepth               int
	precision                              int
	keepBuffer                             int
	encodeInvalid                          int // or invalidAsNull
	decodeInvalid                          int
}

const invalidAsNull = 2

var defaultJSONSettings = jsonSettings{
	sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000,
	precision: 14, keepBuffer: 1, decodeInvalid: 1,
}

func newJSONModule(L *glua.LState, s *jsonSettings) *Table {
	module := library{
		"encode": s.encode, "decode": s.decode,
		"encode_sparse_array": settings(switchOption(&s.sparseConvert),
			intOption(&s.sparseRatio, 0, math.MaxInt32), intOption(&s.sparseSafe, 0, math.MaxInt32)),
		"encode_max_depth":        settings(intOption(&s.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(intOption(&s.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(intOption(&s.precision, 1, 14)),
		"encode_keep_buffer":      settings(switchOption(&s.keepBuffer)),
		"encode_invalid_numbers":  settings(switchOption(&s.encodeInvalid, "null")),
		"decode_invalid_numbers":  settings(switchOption(&s.decodeInvalid)),
		"new": func(L *glua.LState) int {
			fresh := defaultJSONSettings
			return push(L, newJSONModule(L, &fresh))
		},
	}.table(L)
	module.RawSetString(L, "null", vmOf(L).null)
	module.RawSetString(L, "_NAME", glua.LString("cjson"))
	module.RawSetString(L, "_VERSION", glua.LString("2.1.0"))
	return module
}

// option sets a setting from argument n, unless that is nil, and returns its value.
type option func(L *glua.LState, n int) glua.LValue

func settings(options ...option) glua.LGFunction {
	return func(L *glua.LState) int {
		checkArgument(L, L.GetTop() <= len(options), len(options)+1, "found too many arguments")
		L.SetTop(len(options))
		for i, apply := range options {
			L.Push(apply(L, i+1))
		}
		return len(options)
	}
}

func intOption(setting *int, low, high int) option {
	return func(L *glua.LState, n int) glua.LValue {
		value := optionalInt(L, n, *setting)
		if value < low || value > high {
			failArgument(L, 1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*setting = value
		return integer(value)
	}
}

func switchOption(setting *int, more ...string) option {
	names := append([]string{"off", "on"}, more...)
	return func(L *glua.LState, n int) glua.LValue {
		if on, ok := L.Get(n).(glua.LBool); ok {
			*setting = bitOf(bool(on))
		} else {
			name := optionalString(L, n, names[*setting])
			i := slices.Index(names, name)
			checkArgument(L, i >= 0, n, "invalid option '"+name+"'")
			*setting = i
		}
		if *setting > 1 {
			return glua.LString(names[*setting])
		}
		return glua.LBool(*setting == 1)
	}
}

func (s *jsonSettings) encode(L *glua.LState) int {
	checkArgument(L, L.GetTop() == 1, 1, "expected 1 argument")
	e := jsonEncoder{newBuffer(L), s}
	e.value(L.Get(1), 1)
	return push(L, e.finish())
}

type jsonEncoder struct {
	buffer
	*jsonSettings
}

func (e *jsonEncoder) refuse(v glua.LValue, reason string) {
	fail(e.L, "Cannot serialise %s: %s", v.Type(), reason)
}

func (e *jsonEncoder) value(v glua.LValue, depth int) {
	charge(e.L, slotSize)
	switch v := v.(type) {
	case glua.LString:
		e.string(string(v))
	case glua.LNumber:
		e.number(float64(v))
	case glua.LBool:
		e.add(v.String())
	case *Table:
		if depth > min(e.encodeDepth, maxDataDepth) {
			fail(e.L, "Cannot serialise, excessive nesting (%d)", depth)
		}
		e.table(v, depth)
	default:
		if v != glua.LNil && v != vmOf(e.L).null {
			e.refuse(v, "type not supported")
		}
		e.add("null")
	}
}

func (e *jsonEncoder) number(f float64) {
	switch {
	case isFinite(f) || e.encodeInvalid == 1:
		e.reserve(32)
		e.bytes = appendFloat(e.bytes, f, 'g', e.precision)
	case e.encodeInvalid == invalidAsNull:
		e.add("null")
	default:
		e.refuse(glua.LNumber(f), "must not be NaN or Inf")
	}
}

// The bytes that JSON has short escapes for, and the letters of those escapes.
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonEscapes = `"\/bfnrt`
)

func (e *jsonEncoder) string(s string) {
	e.add(`"`)
	copied := 0
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != '"' && c != '\\' && c != '/' && c != 0x7f {
			continue
		}
		e.add(s[copied:i])
		copied = i + 1
		if short := strings.IndexByte(jsonEscaped, c); short >= 0 {
			e.addBytes('\\', jsonEscapes[short])
		} else {
			e.addBytes('\\', 'u', '0', '0', '0'+c>>4, "0123456789abcdef"[c&15])
		}
	}
	e.add(s[copied:])
	e.add(`"`)
}

func (e *jsonEncoder) table(t *Table, depth int) {
	count := t.size()
	highest, isList := t.highestIndex(e.L)
	if e.sparseRatio > 0 && highest > float64(count)*float64(e.sparseRatio) && highest > float64(e.sparseSafe) {
		if e.sparseConvert == 0 {
			e.refuse(t, "excessively sparse array")
		}
		isList = false
	}
	if !isList || count == 0 {
		e.object(t, depth)
		return
	}
	e.add("[")
	for i := 1; float64(i) <= highest; i++ {
		e.pad(',', bitOf(i > 1))
		e.value(t.RawGetInt(i), depth+1)
	}
	e.add("]")
}

func (e *jsonEncoder) object(t *Table, depth int) {
	e.add("{")
	separator := ""
	for key, value := range t.entries() {
		e.add(separator)
		separator = ","
		switch key := key.(type) {
		case glua.LString:
			e.string(string(key))
		case glua.LNumber:
			e.add(`"`)
			e.number(float64(key))
			e.add(`"`)
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.add(":")
		e.value(value, depth+1)
	}
	e.add("}")
}
