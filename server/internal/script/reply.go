package script

import (
	"bytes"
	"strconv"

	glua "github.com/yuin/gopher-lua"

	"github.com/yoredb/yore/internal/text/number"
)

// A replyReader turns a reply into a Lua value. It trusts its input, which this
// server has just written.
type replyReader struct {
	L    *glua.LState
	rest []byte
}

func (r *replyReader) value() glua.LValue {
	end := bytes.IndexByte(r.rest, '\r')
	kind, line := r.rest[0], r.rest[1:end]
	r.rest = r.rest[end+2:]
	switch kind {
	case '+':
		return tagged(r.L, "ok", glua.LString(line))
	case '-':
		return tagged(r.L, "err", glua.LString(line))
	case '(':
		return tagged(r.L, "big_number", glua.LString(line))
	case ',':
		f, _ := strconv.ParseFloat(string(line), 64)
		return tagged(r.L, "double", glua.LNumber(f))
	case '#':
		return glua.LBool(line[0] == 't')
	case '_':
		return glua.LNil
	}
	n, _ := number.ParseInt(line)
	switch {
	case kind == ':':
		return glua.LNumber(n)
	case n < 0:
		return glua.LFalse
	case kind == '$':
		return r.text(int(n))
	case kind == '=':
		text := r.text(int(n))
		t := tagged(r.L, "format", text[:3])
		t.RawSetString("string", text[4:])
		return tagged(r.L, "verbatim_string", t)
	}
	return r.collection(kind, int(n))
}

func (r *replyReader) text(n int) glua.LString {
	text := glua.LString(r.rest[:n])
	r.rest = r.rest[n+2:]
	return text
}

func (r *replyReader) collection(kind byte, n int) glua.LValue {
	if kind != '%' && kind != '~' {
		t := r.L.CreateTable(n, 0)
		for i := range n {
			t.RawSetInt(i+1, r.value())
		}
		return t
	}
	t := r.L.CreateTable(0, n)
	for range n {
		if key := r.value(); kind == '%' {
			t.RawSet(key, r.value())
		} else {
			t.RawSet(key, glua.LTrue)
		}
	}
	if kind == '%' {
		return tagged(r.L, "map", t)
	}
	return tagged(r.L, "set", t)
}
