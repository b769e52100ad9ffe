package number

import (
	"bytes"
	"math"
	"strconv"
)

// ParseFloat accepts a double as Redis does: decimal or hexadecimal notation,
// "inf" or "infinity", with an optional sign. It refuses NaN, spaces, and a
// number so large or so small that it would become infinity or zero.
func ParseFloat(b []byte) (float64, bool) {
	lit, ok := scan(b)
	switch {
	case !ok:
		return 0, false
	case lit.infinite && lit.negative:
		return math.Inf(-1), true
	case lit.infinite:
		return math.Inf(1), true
	}
	text := string(b)
	if lit.hex && lit.exponent == nil {
		text += "p0" // optional in C, required in Go
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || f == 0 && !lit.isZero() {
		return 0, false
	}
	return f, true
}

// A literal is a floating-point number in C's notation, taken apart. Its
// slices point into the scanned text.
type literal struct {
	negative, infinite, hex bool
	whole, fraction         []byte // digits; at most one of the two is empty
	exponent                []byte // an optional sign and decimal digits, or nil
}

// scan reports whether all of b is a literal.
func scan(b []byte) (lit literal, ok bool) {
	b, lit.negative = cutSign(b)
	if len(b) > 0 && b[0]|0x20 == 'i' {
		lit.infinite = true
		return lit, bytes.EqualFold(b, []byte("inf")) || bytes.EqualFold(b, []byte("infinity"))
	}
	marker := byte('e')
	if len(b) > 2 && b[0] == '0' && b[1]|0x20 == 'x' {
		lit.hex, marker, b = true, 'p', b[2:]
	}
	lit.whole, b = cutDigits(b, lit.hex)
	if len(b) > 0 && b[0] == '.' {
		lit.fraction, b = cutDigits(b[1:], lit.hex)
	}
	if len(lit.whole)+len(lit.fraction) == 0 {
		return lit, false
	}
	if len(b) == 0 || b[0]|0x20 != marker {
		return lit, len(b) == 0
	}
	lit.exponent = b[1:]
	unsigned, _ := cutSign(lit.exponent)
	digits, rest := cutDigits(unsigned, false)
	return lit, len(digits) > 0 && len(rest) == 0
}

func (lit *literal) isZero() bool {
	return len(bytes.TrimLeft(lit.whole, "0"))+len(bytes.TrimLeft(lit.fraction, "0")) == 0
}

// power returns the exponent, clamped far outside any format's range.
func (lit *literal) power() int {
	digits, negative := cutSign(lit.exponent)
	n := 0
	for _, c := range digits {
		n = min(n*10+int(c-'0'), 1_000_000)
	}
	if negative {
		return -n
	}
	return n
}

func cutSign(b []byte) (rest []byte, negative bool) {
	if len(b) > 0 && (b[0] == '-' || b[0] == '+') {
		return b[1:], b[0] == '-'
	}
	return b, false
}

func cutDigits(b []byte, hex bool) (digits, rest []byte) {
	n := 0
	for n < len(b) && (b[n]-'0' <= 9 || hex && (b[n]|0x20)-'a' <= 5) {
		n++
	}
	return b[:n], b[n:]
}
