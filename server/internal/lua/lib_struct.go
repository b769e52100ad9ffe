package lua

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

var structLibrary = library{"pack": structPack, "unpack": structUnpack, "size": structSize}

// structSizes are those of C's types on a 64-bit Unix, which is also taken to be little-endian.
var structSizes = [256]int{'b': 1, 'B': 1, 'h': 2, 'H': 2, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1}

// layout steps through the fields of a format.
type layout struct {
	L         *glua.LState
	rest      string
	bigEndian bool
	alignment int

	option byte // of the current field
	size   int  // 0 if the data decides
}

func newLayout(L *glua.LState) layout {
	return layout{L: L, rest: cString(checkString(L, 1)), alignment: 1}
}

func (l *layout) count(otherwise int) int {
	if l.rest == "" || !isDigit(l.rest[0]) {
		return otherwise
	}
	var n int64
	for ; l.rest != "" && isDigit(l.rest[0]); l.rest = l.rest[1:] {
		if n = n*10 + int64(l.rest[0]-'0'); n > math.MaxInt32 {
			fail(l.L, "integral size overflow")
		}
	}
	return int(n)
}

// advance moves to the next field, if there is one.
func (l *layout) advance() bool {
	for l.rest != "" {
		charge(l.L, slotSize)
		l.option, l.rest = l.rest[0], l.rest[1:]
		switch l.size = structSizes[l.option]; l.option {
		case ' ':
		case '<', '>':
			l.bigEndian = l.option == '>'
		case '!':
			if l.alignment = l.count(8); l.alignment == 0 || l.alignment&(l.alignment-1) != 0 {
				fail(l.L, "alignment %d is not a power of 2", l.alignment)
			}
		case 'i', 'I':
			if l.size = l.count(4); l.size > 32 {
				fail(l.L, "integral size %d is larger than limit of 32", l.size)
			}
			return true
		case 'c':
			l.size = l.count(1)
			return true
		default:
			if l.size == 0 && l.option != 's' {
				failArgument(l.L, 1, fmt.Sprintf("invalid format option '%s'", []byte{l.option}))
			}
			return true
		}
	}
	return false
}

// padding returns the gap before the current field, were it to begin at offset.
func (l *layout) padding(offset int) int {
	if l.size == 0 || l.option == 'c' {
		return 0
	}
	unit := min(l.size, l.alignment)
	return (unit - offset&(unit-1)) & (unit - 1)
}

func structPack(L *glua.LState) int {
	l, out := newLayout(L), newBuffer(L)
	L.Push(glua.LNil) // so that, as in Redis, a missing argument is reported as nil
	for n := 2; l.advance(); n += bitOf(l.option != 'x') {
		out.pad(0, l.padding(len(out.bytes)))
		switch l.option {
		case 'x':
			out.addBytes(0)
		case 'f':
			out.addInteger(uint64(math.Float32bits(float32(checkNumber(L, n)))), 4, l.bigEndian)
		case 'd':
			out.addInteger(math.Float64bits(checkNumber(L, n)), 8, l.bigEndian)
		case 'c', 's':
			s := checkString(L, n)
			checkArgument(L, len(s) >= l.size, n+1, "string too short")
			out.add(s[:cmp.Or(l.size, len(s))])
			out.pad(0, bitOf(l.option == 's'))
		default:
			out.addInteger(toUint64(checkNumber(L, n)), l.size, l.bigEndian)
		}
	}
	return push(L, out.finish())
}

func structUnpack(L *glua.LState) int {
	l, data, pos := newLayout(L), checkString(L, 2), optionalInt(L, 3, 1)-1
	checkArgument(L, pos >= 0, 3, "offset must be 1 or greater")
	L.SetTop(0)
	for l.advance() {
		if L.GetTop() == maxResults {
			fail(L, "stack overflow (too many results)")
		}
		if pos += l.padding(pos); l.option == 'c' && l.size == 0 {
			l.size = popSize(L)
		}
		checkArgument(L, l.size <= len(data)-pos, 2, "data string too short")
		if l.option == 's' {
			if l.size = strings.IndexByte(data[pos:], 0) + 1; l.size == 0 {
				fail(L, "unfinished string in data")
			}
		}
		if l.option != 'x' {
			v := l.decode(data[pos : pos+l.size])
			if text, ok := v.(glua.LString); ok {
				v = pieceOf(L, data, string(text))
			}
			L.Push(v)
		}
		pos += l.size
	}
	pushInt(L, pos+1)
	return L.GetTop()
}

// popSize takes the size of a c0 field, which is the value before it.
func popSize(L *glua.LState) int {
	size, ok := readNumber(L, L.Get(-1))
	if !ok {
		fail(L, "format 'c0' needs a previous size")
	}
	L.Pop(1)
	return int(min(toUint64(size), math.MaxInt32))
}

func (l *layout) decode(field string) glua.LValue {
	switch l.option {
	case 'c':
		return glua.LString(field)
	case 's':
		return glua.LString(field[:len(field)-1])
	case 'f':
		return glua.LNumber(math.Float32frombits(uint32(readUnsigned(field, l.bigEndian))))
	case 'd':
		return glua.LNumber(math.Float64frombits(readUnsigned(field, l.bigEndian)))
	case 'b', 'h', 'i', 'l':
		return glua.LNumber(readSigned(field, l.bigEndian))
	}
	return glua.LNumber(readUnsigned(field, l.bigEndian))
}

func structSize(L *glua.LState) int {
	total := 0
	for l := newLayout(L); l.advance(); total += l.padding(total) + l.size {
		checkArgument(L, l.option != 's', 1, "option 's' has no fixed size")
		checkArgument(L, l.option != 'c' || l.size > 0, 1, "option 'c0' has no fixed size")
	}
	return pushInt(L, total)
}

// addInteger writes n in size bytes, cut or filled with zeros.
func (b *buffer) addInteger(n uint64, size int, bigEndian bool) {
	for i := range size {
		if bigEndian {
			i = size - 1 - i
		}
		b.addBytes(byte(n >> (8 * i)))
	}
}

func readUnsigned(field string, bigEndian bool) (n uint64) {
	for i := range len(field) {
		if !bigEndian {
			i = len(field) - 1 - i
		}
		n = n<<8 | uint64(field[i])
	}
	return n
}

func readSigned(field string, bigEndian bool) int64 {
	unused := max(64-8*len(field), 0)
	return int64(readUnsigned(field, bigEndian)) << unused >> unused
}
