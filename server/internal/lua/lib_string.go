package lua

import (
	"slices"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

var stringLibrary = library{
	"byte": stringByte, "char": stringChar, "rep": stringRep, "sub": stringSub, "format": stringFormat,
	"find": stringFind, "match": stringMatch, "gmatch": stringGmatch, "gfind": stringGmatch, "gsub": stringGsub,
	"len":     func(L *glua.LState) int { return pushInt(L, len(checkString(L, 1))) },
	"lower":   rewrite(func(b []byte) { flipCase(b, 'A') }),
	"upper":   rewrite(func(b []byte) { flipCase(b, 'a') }),
	"reverse": rewrite(slices.Reverse[[]byte]),
	"dump":    func(L *glua.LState) int { fail(L, "unable to dump given function"); return 0 },
}

func rewrite(change func([]byte)) glua.LGFunction {
	return func(L *glua.LState) int {
		out := newBuffer(L)
		out.add(checkString(L, 1))
		change(out.bytes)
		return push(L, out.finish())
	}
}

// flipCase changes the case of the 26 letters from first on.
func flipCase(b []byte, first byte) {
	for i, c := range b {
		if c-first < 26 {
			b[i] ^= 0x20
		}
	}
}

// optionalPosition reads a position in s, counted from 1 or back from -1, and
// returns one from 0 to just past the end.
func optionalPosition(L *glua.LState, n int, s string, otherwise int) int {
	at := int64(otherwise)
	if L.Get(n) != glua.LNil {
		at = toInt64(checkNumber(L, n))
	}
	if at < 0 {
		at += int64(len(s)) + 1
	}
	return int(min(max(at, 0), int64(len(s))+1))
}

func substring(s string, first, last int) string {
	if first, last = max(first, 1), min(last, len(s)); first <= last {
		return s[first-1 : last]
	}
	return ""
}

// maxSharedWaste is the longest string that any piece of it may keep in memory.
const maxSharedWaste = 1024

// pieceOf returns piece, a substring of whole, as a value. It copies a small
// piece of a long string, or keeping one field would keep a whole document.
func pieceOf(L *glua.LState, whole, piece string) glua.LValue {
	if len(whole) > maxSharedWaste && len(piece) < len(whole)/2 {
		charge(L, len(piece))
		piece = strings.Clone(piece)
	}
	return glua.LString(piece)
}

func stringSub(L *glua.LState) int {
	s := checkString(L, 1)
	checkNumber(L, 2)
	return push(L, pieceOf(L, s, substring(s, optionalPosition(L, 2, s, 1), optionalPosition(L, 3, s, -1))))
}

func stringByte(L *glua.LState) int {
	s := checkString(L, 1)
	first := optionalPosition(L, 2, s, 1)
	s = substring(s, first, optionalPosition(L, 3, s, first))
	if len(s)+L.GetTop() > maxResults {
		fail(L, "stack overflow (string slice too long)")
	}
	charge(L, len(s)*slotSize)
	for i := range len(s) {
		pushInt(L, int(s[i]))
	}
	return len(s)
}

func stringChar(L *glua.LState) int {
	out := newBuffer(L)
	for i := 1; i <= L.GetTop(); i++ {
		c := checkInt(L, i)
		checkArgument(L, 0 <= c && c <= 255, i, "invalid value")
		out.addBytes(byte(c))
	}
	return push(L, out.finish())
}

func stringRep(L *glua.LState) int {
	s, count := checkString(L, 1), max(checkInt(L, 2), 0)
	checkStringSize(L, float64(len(s))*float64(count))
	chargeString(L, len(s)*count)
	return pushString(L, strings.Repeat(s, count))
}
