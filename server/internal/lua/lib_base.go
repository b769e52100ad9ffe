package lua

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// maxLoadedChunk bounds loadstring, as compiling can be neither metered nor stopped.
const maxLoadedChunk = 4 << 20

func baseLibrary(L *glua.LState) library {
	return library{
		"assert": baseAssert, "error": baseError, "pcall": basePcall, "xpcall": baseXpcall,
		"getmetatable": baseGetmetatable, "setmetatable": baseSetmetatable,
		"rawequal": baseRawequal, "rawget": baseRawget, "rawset": baseRawset,
		"select": baseSelect, "unpack": baseUnpack, "next": baseNext,
		"pairs":    iterator(L.NewFunction(baseNext), glua.LNil),
		"ipairs":   iterator(L.NewFunction(nextElement), integer(0)),
		"tonumber": baseTonumber, "tostring": baseTostring, "type": baseType,
		"load": baseLoad, "loadstring": baseLoadstring,
		"collectgarbage": baseCollectgarbage,
		"gcinfo":         func(L *glua.LState) int { return pushInt(L, heapSize()>>10) },
	}
}

func baseAssert(L *glua.LState) int {
	if glua.LVIsFalse(checkAny(L, 1)) {
		fail(L, "%s", optionalString(L, 2, "assertion failed!"))
	}
	return L.GetTop()
}

func baseError(L *glua.LState) int {
	value, level := L.Get(1), optionalInt(L, 2, 1)
	if text, ok := toText(value); ok && level > 0 {
		charge(L, len(text))
		value = glua.LString(position(L, level) + text)
	}
	raise(L, value)
	return 0
}

// attempt calls the function at the bottom of the frame. It leaves true and the
// results there, or returns what was raised.
func attempt(L *glua.LState) glua.LValue {
	vm := vmOf(L)
	running := vm.coroutines.running
	raised := vm.protect(L, glua.MultRet)
	if running != nil && running.abandoned {
		raise(L, glua.LNil)
	}
	if raised == nil {
		L.Insert(glua.LTrue, 1)
	}
	return raised
}

// basePcall gives the text of an error reply in place of its table, as Redis's does.
func basePcall(L *glua.LState) int {
	checkAny(L, 1)
	raised := attempt(L)
	if raised == nil {
		return L.GetTop()
	}
	if reply, ok := raised.(*Table); ok {
		text := reply.RawGetString("err")
		if !glua.LVCanConvToString(text) {
			return push(L, glua.LFalse, raised, text) // Redis leaves the field there too
		}
		raised = text
	}
	return push(L, glua.LFalse, raised)
}

func baseXpcall(L *glua.LState) int {
	handler := checkAny(L, 2)
	L.SetTop(1)
	raised := attempt(L)
	if raised == nil {
		return L.GetTop()
	}
	push(L, handler, raised)
	if attempt(L) != nil {
		return push(L, glua.LFalse, glua.LString("error in error handling"))
	}
	return push(L, glua.LFalse, L.Get(2))
}

func baseGetmetatable(L *glua.LState) int {
	switch v := checkAny(L, 1).(type) {
	case glua.LString:
		return push(L, vmOf(L).stringMetatable)
	case *Table:
		if shown := v.handler("__metatable"); shown != glua.LNil {
			return push(L, shown)
		}
		if v.metatable != nil {
			return push(L, v.metatable)
		}
	}
	return push(L, glua.LNil)
}

func baseSetmetatable(L *glua.LState) int {
	t, meta := checkTable(L), L.Get(2)
	table, isTable := meta.(*Table)
	checkArgument(L, isTable || meta == glua.LNil && L.GetTop() > 1, 2, "nil or table expected")
	checkWritable(L)
	if metamethod(t, "__metatable") != glua.LNil {
		fail(L, "cannot change a protected metatable")
	}
	t.metatable = table
	return push(L, t)
}

func baseRawequal(L *glua.LState) int {
	return push(L, glua.LBool(checkAny(L, 1) == checkAny(L, 2)))
}

func baseRawget(L *glua.LState) int {
	return push(L, checkTable(L).RawGet(checkAny(L, 2)))
}

func baseRawset(L *glua.LState) int {
	checkWritable(L).RawSet(L, checkAny(L, 2), detach(checkAny(L, 3)))
	return push(L, L.Get(1))
}

func baseSelect(L *glua.LState) int {
	top := L.GetTop()
	if s, ok := L.Get(1).(glua.LString); ok && strings.HasPrefix(string(s), "#") {
		return pushInt(L, top-1)
	}
	i := checkInt(L, 1)
	if i < 0 {
		i += top
	}
	checkArgument(L, i >= 1, 1, "index out of range")
	return max(top-i, 0)
}

func baseUnpack(L *glua.LState) int {
	t := checkTable(L)
	first, last := optionalInt(L, 2, 1), optionalInt(L, 3, t.length())
	count := max(last-first+1, 0)
	if count+L.GetTop() > maxResults {
		fail(L, "too many results to unpack")
	}
	charge(L, count*slotSize)
	for i := range count {
		L.Push(t.RawGetInt(first + i))
	}
	return count
}

func iterator(step *glua.LFunction, start glua.LValue) glua.LGFunction {
	return func(L *glua.LState) int { return push(L, step, checkTable(L), start) }
}

func baseNext(L *glua.LState) int {
	t := checkTable(L)
	from, known := t.positionAfter(L.Get(2))
	if !known {
		raise(L, glua.LString("invalid key to 'next'"))
	}
	key, value := t.entryFrom(from)
	if key == glua.LNil {
		return push(L, key)
	}
	return push(L, key, value)
}

func nextElement(L *glua.LState) int {
	i := checkInt(L, 2) + 1
	if v := checkTable(L).RawGetInt(i); v != glua.LNil {
		return push(L, integer(i), v)
	}
	return 0
}

func baseTonumber(L *glua.LState) int {
	if base := optionalInt(L, 2, 10); base != 10 {
		digits := checkString(L, 1)
		checkArgument(L, 2 <= base && base <= 36, 2, "base out of range")
		return push(L, parseUnsigned(digits, base))
	}
	v := checkAny(L, 1)
	if v.Type() == glua.LTNumber {
		return push(L, v)
	}
	if n, ok := readNumber(L, v); ok {
		return pushNumber(L, n)
	}
	return push(L, glua.LNil)
}

// parseUnsigned follows C's strtoul, which saturates and lets a minus wrap.
func parseUnsigned(s string, base int) glua.LValue {
	s, negative := strings.CutPrefix(strings.Trim(cString(s), blanks), "-")
	if !negative {
		s = strings.TrimPrefix(s, "+")
	}
	if base == 16 {
		s = strings.TrimPrefix(strings.ToLower(s), "0x")
	}
	n, err := strconv.ParseUint(s, base, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		n = math.MaxUint64
	case err != nil:
		return glua.LNil
	case negative:
		n = -n
	}
	return glua.LNumber(n)
}

func baseTostring(L *glua.LState) int {
	v := checkAny(L, 1)
	if handler := metamethod(v, "__tostring"); handler != glua.LNil {
		return push(L, callOne(L, handler, v))
	}
	if text, ok := toText(v); ok {
		return pushString(L, text)
	}
	if v == vmOf(L).null {
		return pushString(L, "userdata: (nil)")
	}
	return pushString(L, v.String())
}

var typeNames = func() (names [glua.LTChannel + 1]glua.LValue) {
	for i := range names {
		names[i] = glua.LString(glua.LValueType(i).String())
	}
	return names
}()

func baseType(L *glua.LState) int { return push(L, typeNames[checkAny(L, 1).Type()]) }

func baseLoadstring(L *glua.LState) int {
	source := checkString(L, 1)
	return loadChunk(L, source, optionalString(L, 2, source))
}

func baseLoad(L *glua.LState) int {
	reader, name := checkFunction(L, 1), optionalString(L, 2, "=(load)")
	source := newBuffer(L)
	for len(source.bytes) <= maxLoadedChunk {
		piece := callOne(L, reader)
		if piece == glua.LNil || piece == glua.LString("") {
			break
		}
		if !source.addText(piece) {
			return push(L, glua.LNil, glua.LString(position(L, 1)+"reader function must return a string"))
		}
	}
	return loadChunk(L, source.finish().String(), name)
}

func loadChunk(L *glua.LState, source, name string) int {
	if len(source) > maxLoadedChunk {
		return push(L, glua.LNil, glua.LString(fmt.Sprintf("chunk is longer than %d bytes", maxLoadedChunk)))
	}
	charge(L, 4096+64*len(source))
	proto, err := Compile(chunkLabel(name), []byte(source))
	if err != nil {
		return push(L, glua.LNil, glua.LString(err.Error()))
	}
	return push(L, vmOf(L).Load(proto))
}

// chunkLabel is what errors call a chunk that a script loaded under name.
func chunkLabel(name string) string {
	if strings.HasPrefix(name, "=") || strings.HasPrefix(name, "@") {
		return name[1:min(len(name), 60)]
	}
	shown := name[:min(len(name), 43)]
	if end := strings.IndexAny(shown, "\r\n"); end >= 0 {
		shown = shown[:end]
	}
	if len(shown) < len(name) {
		shown += "..."
	}
	return `[string "` + shown + `"]`
}

// baseCollectgarbage leaves the collector alone, since the whole server shares it.
func baseCollectgarbage(L *glua.LState) int {
	switch option := optionalString(L, 1, "collect"); option {
	case "count":
		return pushNumber(L, float64(heapSize())/1024)
	case "step":
		return push(L, glua.LTrue)
	case "setpause", "setstepmul":
		return pushInt(L, 200)
	case "collect", "stop", "restart":
	default:
		failArgument(L, 1, "invalid option '"+option+"'")
	}
	return pushInt(L, 0)
}
