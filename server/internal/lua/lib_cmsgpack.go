package lua

import (
	"math"
	"math/bits"

	glua "github.com/yuin/gopher-lua"
)

// msgpackDepth is the depth from which cmsgpack writes nil for a table, which ends cycles.
const msgpackDepth = 16

// MessagePack's type bytes. Those of a family follow the first, each with a
// field twice as wide as the one before.
const (
	msgFixMap   = 0x80
	msgFixArray = 0x90
	msgFixStr   = 0xa0
	msgNil      = 0xc0
	msgFalse    = 0xc2
	msgTrue     = 0xc3
	msgFloat32  = 0xca
	msgFloat64  = 0xcb
	msgUint8    = 0xcc
	msgInt8     = 0xd0
	msgStr8     = 0xd9
	msgArray16  = 0xdc
	msgMap16    = 0xde
	msgNegative = 0xe0
)

var msgpackLibrary = library{
	"pack":       msgpackPack,
	"unpack":     func(L *glua.LState) int { return msgpackUnpack(L, 0, 0) },
	"unpack_one": func(L *glua.LState) int { return msgpackUnpack(L, 1, optionalInt(L, 2, 0)) },
	"unpack_limit": func(L *glua.LState) int {
		return msgpackUnpack(L, checkInt(L, 2), optionalInt(L, 3, 0))
	},
}

func msgpackPack(L *glua.LState) int {
	checkArgument(L, L.GetTop() > 0, 0, "MessagePack pack needs input.")
	e := msgpackEncoder{newBuffer(L)}
	for i := 1; i <= L.GetTop(); i++ {
		e.value(L.Get(i), 0)
	}
	return push(L, e.finish())
}

type msgpackEncoder struct{ buffer }

func (e *msgpackEncoder) field(kind byte, value uint64, size int) {
	e.addBytes(kind)
	e.addInteger(value, size, true)
}

// narrowest writes n with the first type of a family, whose field has size
// bytes, that has room for bits.
func (e *msgpackEncoder) narrowest(kind byte, size int, n uint64, bits int) {
	for ; bits > 8*size; size *= 2 {
		kind++
	}
	e.field(kind, n, size)
}

func (e *msgpackEncoder) header(n int, fixed byte, fixedLimit int, kind byte, size int) {
	if n < fixedLimit {
		e.addBytes(fixed | byte(n))
	} else {
		e.narrowest(kind, size, uint64(n), bits.Len(uint(n)))
	}
}

func (e *msgpackEncoder) value(v glua.LValue, depth int) {
	charge(e.L, slotSize)
	switch v := v.(type) {
	case glua.LString:
		e.header(len(v), msgFixStr, 32, msgStr8, 1)
		e.add(string(v))
	case glua.LBool:
		e.addBytes(msgFalse + byte(bitOf(bool(v))))
	case glua.LNumber:
		e.number(float64(v))
	case *Table:
		e.table(v, depth)
	default:
		e.addBytes(msgNil)
	}
}

func (e *msgpackEncoder) number(f float64) {
	switch n := toInt64(f); {
	case float64(n) != f && float64(float32(f)) == f:
		e.field(msgFloat32, uint64(math.Float32bits(float32(f))), 4)
	case float64(n) != f:
		e.field(msgFloat64, math.Float64bits(f), 8)
	case -32 <= n && n < 128:
		e.addBytes(byte(n))
	case n > 0:
		e.narrowest(msgUint8, 1, uint64(n), bits.Len64(uint64(n)))
	default:
		e.narrowest(msgInt8, 1, uint64(n), bits.Len64(uint64(^n))+1)
	}
}

func (e *msgpackEncoder) table(t *Table, depth int) {
	if depth == msgpackDepth {
		e.addBytes(msgNil)
		return
	}
	count := t.size()
	if highest, ok := t.highestIndex(e.L); ok && highest == float64(count) {
		e.header(count, msgFixArray, 16, msgArray16, 2)
		for i := range count {
			e.value(t.RawGetInt(i+1), depth+1)
		}
		return
	}
	e.header(count, msgFixMap, 16, msgMap16, 2)
	for key, value := range t.entries() {
		e.value(key, depth+1)
		e.value(value, depth+1)
	}
}

// msgpackUnpack decodes up to limit values from offset on, and puts the next
// offset before them, -1 at the end. With both 0 it returns just every value.
func msgpackUnpack(L *glua.LState, limit, offset int) int {
	input, all := checkString(L, 1), limit == 0 && offset == 0
	if offset < 0 || limit < 0 {
		fail(L, "Invalid request to unpack with offset of %d and limit of %d.", offset, len(input))
	}
	if offset > len(input) {
		fail(L, "Start offset %d greater than input length %d.", offset, len(input))
	}
	L.SetTop(0)
	d := msgpackDecoder{L, input, input[offset:]}
	for d.rest != "" && (all || L.GetTop() < limit) {
		if L.GetTop() == maxResults {
			fail(L, "stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		L.Push(d.value(0))
	}
	if !all && d.rest == "" {
		L.Insert(integer(-1), 1)
	} else if !all {
		L.Insert(integer(len(input)-len(d.rest)), 1)
	}
	return L.GetTop()
}

type msgpackDecoder struct {
	L           *glua.LState
	input, rest string
}

func (d *msgpackDecoder) take(n uint64) string {
	if n > uint64(len(d.rest)) {
		fail(d.L, "Missing bytes in input.")
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *msgpackDecoder) field(size uint64) uint64 { return readUnsigned(d.take(size), true) }

func (d *msgpackDecoder) value(depth int) glua.LValue {
	if charge(d.L, instructionCost); depth > maxDataDepth {
		fail(d.L, "stack overflow (too many nested tables)")
	}
	switch c := d.field(1); {
	case c < msgFixMap || c >= msgNegative:
		return integer(int(int8(c)))
	case c < msgFixArray:
		return d.mapping(c-msgFixMap, depth)
	case c < msgFixStr:
		return d.array(c-msgFixArray, depth)
	case c < msgNil:
		return pieceOf(d.L, d.input, d.take(c-msgFixStr))
	case c == msgNil:
		return glua.LNil
	case c == msgFalse || c == msgTrue:
		return glua.LBool(c == msgTrue)
	case c == msgFloat32:
		return glua.LNumber(math.Float32frombits(uint32(d.field(4))))
	case c == msgFloat64:
		return glua.LNumber(math.Float64frombits(d.field(8)))
	case msgUint8 <= c && c < msgInt8:
		return glua.LNumber(int64(d.field(1 << (c - msgUint8)))) // cmsgpack wraps from 2^63
	case msgInt8 <= c && c < msgInt8+4:
		return glua.LNumber(readSigned(d.take(1<<(c-msgInt8)), true))
	case c >= msgMap16:
		return d.mapping(d.field(2<<(c-msgMap16)), depth)
	case c >= msgArray16:
		return d.array(d.field(2<<(c-msgArray16)), depth)
	case c >= msgStr8:
		return pieceOf(d.L, d.input, d.take(d.field(1<<(c-msgStr8))))
	}
	fail(d.L, "Bad data format in input.")
	return nil
}

func (d *msgpackDecoder) array(count uint64, depth int) glua.LValue {
	t := NewTable(0)
	for i := range count {
		t.RawSetInt(d.L, int(i)+1, d.value(depth+1))
	}
	return t
}

func (d *msgpackDecoder) mapping(count uint64, depth int) glua.LValue {
	t := NewTable(int(min(count, maxUnindexed)))
	for range count {
		t.RawSet(d.L, d.value(depth+1), d.value(depth+1))
	}
	return t
}
