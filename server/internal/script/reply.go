package script

import (
	"strconv"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/lua"
)

// valueSize is about the memory that a Lua value takes, apart from its text.
const valueSize = 16

// A replyReader turns a reply into a Lua value. It trusts its input, which this
// server has just written.
type replyReader struct {
	L *glua.LState
	resp.Reader
}

func (r *replyReader) value() glua.LValue {
	kind, line := r.Next()
	lua.Charge(r.L, valueSize+len(line))
	switch kind {
	case '+':
		return tagged(r.L, "ok", glua.LString(line))
	case '-':
		t := tagged(r.L, "err", glua.LString(line))
		t.RawSetString(r.L, countedField, glua.LTrue)
		return t
	case '(':
		return tagged(r.L, "big_number", glua.LString(line))
	case ',':
		f, _ := strconv.ParseFloat(string(line), 64)
		return tagged(r.L, "double", glua.LNumber(f))
	case '#':
		return glua.LBool(line[0] == 't')
	case '_':
		return glua.LNil
	case '$':
		if line == nil {
			return glua.LFalse
		}
		return glua.LString(line)
	case '=':
		t := tagged(r.L, "format", glua.LString(line[:3]))
		t.RawSetString(r.L, "string", glua.LString(line[4:]))
		return tagged(r.L, "verbatim_string", t)
	}
	n, _ := number.ParseInt(line)
	switch {
	case kind == ':':
		return glua.LNumber(n)
	case n < 0:
		return glua.LFalse
	}
	return r.collection(kind, int(n))
}

func (r *replyReader) collection(kind byte, n int) glua.LValue {
	lua.Charge(r.L, n*valueSize)
	if kind != '%' && kind != '~' {
		values := make([]glua.LValue, n)
		for i := range values {
			values[i] = r.value()
		}
		return lua.NewList(values)
	}
	t := lua.NewTable(0)
	for range n {
		if key := r.value(); kind == '%' {
			t.RawSet(r.L, key, r.value())
		} else {
			t.RawSet(r.L, key, glua.LTrue)
		}
	}
	if kind == '%' {
		return tagged(r.L, "map", t)
	}
	return tagged(r.L, "set", t)
}
