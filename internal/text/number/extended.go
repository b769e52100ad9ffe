package number

import (
	"bytes"
	"math/big"
)

// The x86 80-bit long double. Exponents are in math/big's convention, where
// the mantissa lies in [0.5, 1).
const (
	mantissaBits = 64
	maxExponent  = 16384
	minExponent  = -16444 // that of the smallest subnormal

	maxExtendedText = 5*1024 - 1 // Redis refuses longer text
	printedDecimals = 17

	// Beyond this power of ten, no digits that fit in maxExtendedText bring a
	// number back into range. It bounds the cost of parsing.
	maxPowerOfTen = 5000 + maxExtendedText
)

// An Extended is a number as INCRBYFLOAT and HINCRBYFLOAT see it: an x86
// 80-bit long double, on every platform. It is immutable and never NaN. The
// zero value is 0.
//
// Subnormals keep more precision than in hardware, which no printed result
// can show.
type Extended struct {
	f *big.Float // nil means 0
}

// ParseExtended accepts the notation of ParseFloat in the wider range. Redis
// answers a failure with "value is not a valid float".
func ParseExtended(b []byte) (Extended, bool) {
	if len(b) > maxExtendedText {
		return Extended{}, false
	}
	lit, ok := scan(b)
	switch {
	case !ok:
		return Extended{}, false
	case lit.infinite:
		return Extended{new(big.Float).SetInf(lit.negative)}, true
	case lit.isZero():
		return Extended{}, true
	}
	f, ok := lit.magnitude()
	if !ok || f.MantExp(nil) > maxExponent || roundsToZero(f) {
		return Extended{}, false
	}
	if lit.negative {
		f.Neg(f)
	}
	return Extended{f}, true
}

// IsInf reports whether x is an infinity.
func (x Extended) IsInf() bool { return x.f != nil && x.f.IsInf() }

// Add returns x + y, or false if that is not finite. Redis answers a failure
// with "increment would produce NaN or Infinity".
func (x Extended) Add(y Extended) (Extended, bool) {
	switch {
	case x.IsInf() || y.IsInf():
		return Extended{}, false
	case x.f == nil:
		return y, true
	case y.f == nil:
		return x, true
	}
	sum := newFloat().Add(x.f, y.f)
	if sum.MantExp(nil) > maxExponent {
		return Extended{}, false
	}
	return Extended{sum}, true
}

// Append appends the text that Redis stores for a finite x: 17 decimals with
// the trailing zeros removed, no exponent, and no sign on zero.
func (x Extended) Append(dst []byte) []byte {
	// Below 2^-64 every printed decimal is zero, and working them out is slow.
	if x.f == nil || x.f.MantExp(nil) < -64 {
		return append(dst, '0')
	}
	text := bytes.TrimRight(x.f.Append(nil, 'f', printedDecimals), "0")
	text = bytes.TrimSuffix(text, []byte("."))
	if string(text) == "-0" {
		text = text[1:]
	}
	return append(dst, text...)
}

func newFloat() *big.Float { return new(big.Float).SetPrec(mantissaBits) }

// magnitude rounds the absolute value of a finite literal, once, from exact
// operands. It fails if the number is far out of range.
func (lit *literal) magnitude() (*big.Float, bool) {
	base := 10
	if lit.hex {
		base = 16
	}
	digits, _ := new(big.Int).SetString(string(lit.whole)+string(lit.fraction), base)
	if lit.hex {
		exact := new(big.Float).SetInt(digits)
		exact.SetMantExp(exact, lit.power()-4*len(lit.fraction))
		return newFloat().Set(exact), true
	}
	power := lit.power() - len(lit.fraction)
	size := max(power, -power)
	if size > maxPowerOfTen {
		return nil, false
	}
	scale := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(size)), nil)
	if power >= 0 {
		return newFloat().SetInt(digits.Mul(digits, scale)), true
	}
	return newFloat().Quo(new(big.Float).SetInt(digits), new(big.Float).SetInt(scale)), true
}

// roundsToZero reports whether the exact value that f was just rounded from
// is at most half of the smallest subnormal.
func roundsToZero(f *big.Float) bool {
	if exp := f.MantExp(nil); exp != minExponent-1 {
		return exp < minExponent
	}
	return f.MinPrec() == 1 && f.Acc() != big.Below
}
