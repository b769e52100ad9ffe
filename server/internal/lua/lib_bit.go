package lua

import (
	"fmt"
	"math"
	"math/bits"

	glua "github.com/yuin/gopher-lua"
)

var bitLibrary = library{
	"tobit":   bitMap(func(x uint32) uint32 { return x }),
	"bnot":    bitMap(func(x uint32) uint32 { return ^x }),
	"bswap":   bitMap(bits.ReverseBytes32),
	"band":    bitFold(func(x, y uint32) uint32 { return x & y }),
	"bor":     bitFold(func(x, y uint32) uint32 { return x | y }),
	"bxor":    bitFold(func(x, y uint32) uint32 { return x ^ y }),
	"lshift":  bitShift(func(x uint32, n int) uint32 { return x << n }),
	"rshift":  bitShift(func(x uint32, n int) uint32 { return x >> n }),
	"arshift": bitShift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) }),
	"rol":     bitShift(bits.RotateLeft32),
	"ror":     bitShift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }),
	"tohex":   bitTohex,
}

// checkBits rounds an argument and keeps its low 32 bits: the addition moves
// them to the bottom of the mantissa.
func checkBits(L *glua.LState, n int) uint32 {
	return uint32(math.Float64bits(checkNumber(L, n) + (1<<52 + 1<<51)))
}

func pushBits(L *glua.LState, x uint32) int { return pushInt(L, int(int32(x))) }

func bitMap(f func(uint32) uint32) glua.LGFunction {
	return func(L *glua.LState) int { return pushBits(L, f(checkBits(L, 1))) }
}

func bitFold(f func(x, y uint32) uint32) glua.LGFunction {
	return func(L *glua.LState) int {
		x := checkBits(L, 1)
		for i := L.GetTop(); i > 1; i-- {
			x = f(x, checkBits(L, i))
		}
		return pushBits(L, x)
	}
}

func bitShift(f func(x uint32, n int) uint32) glua.LGFunction {
	return func(L *glua.LState) int { return pushBits(L, f(checkBits(L, 1), int(checkBits(L, 2)&31))) }
}

func bitTohex(L *glua.LState) int {
	x, digits, format := checkBits(L, 1), int64(8), "%08x"
	if L.GetTop() > 1 {
		digits = int64(int32(checkBits(L, 2)))
	}
	if digits < 0 {
		digits, format = -digits, "%08X"
	}
	return pushString(L, fmt.Sprintf(format, x)[8-min(digits, 8):])
}
