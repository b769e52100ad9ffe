package lua

import (
	"errors"
	"math"
	"strconv"
	"strings"

	glua "github.com/yuin/gopher-lua"
)

// blanks are the bytes for which C's isspace holds.
const blanks = " \t\n\v\f\r"

// FormatNumber writes f as Lua's tostring does, which is C's %.14g.
func FormatNumber(f float64) string {
	var buf [32]byte
	return string(appendNumber(buf[:0], f))
}

func appendNumber(dst []byte, f float64) []byte {
	if f == math.Trunc(f) && f != 0 && math.Abs(f) < 1e14 {
		return strconv.AppendInt(dst, int64(f), 10)
	}
	return appendFloat(dst, f, 'g', 14)
}

// appendFloat is printf's e, f or g.
func appendFloat(dst []byte, f float64, verb byte, precision int) []byte {
	if isFinite(f) {
		return strconv.AppendFloat(dst, f, verb, precision, 64)
	}
	if math.Signbit(f) {
		dst = append(dst, '-')
	}
	if math.IsNaN(f) {
		return append(dst, "nan"...)
	}
	return append(dst, "inf"...)
}

func isFinite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }

// ToNumber converts v as Lua's tonumber does.
func ToNumber(v glua.LValue) (float64, bool) {
	switch v := v.(type) {
	case glua.LNumber:
		return float64(v), true
	case glua.LString:
		return parseNumber(string(v))
	}
	return 0, false
}

// parseNumber accepts what C's strtod does, with blanks around it.
func parseNumber(s string) (float64, bool) {
	if n, ok := parseDigits(s); ok {
		return n, true
	}
	s = strings.Trim(cString(s), blanks)
	unsigned := strings.TrimLeft(s, "+-")
	switch {
	case len(s)-len(unsigned) > 1 || strings.Contains(s, "_"):
		return 0, false
	case strings.EqualFold(unsigned, "nan"):
		return math.Copysign(math.NaN(), float64(1-2*bitOf(s[0] == '-'))), true
	case len(unsigned) > 2 && strings.EqualFold(unsigned[:2], "0x") && !strings.ContainsAny(s, "pP"):
		s += "p0"
	}
	f, err := strconv.ParseFloat(s, 64)
	return f, err == nil || errors.Is(err, strconv.ErrRange)
}

// parseDigits is the quick way for what scripts are mostly given: short whole numbers.
func parseDigits(s string) (float64, bool) {
	if s == "" || len(s) > 15 {
		return 0, false
	}
	var n int64
	for i := range len(s) {
		if !isDigit(s[i]) {
			return 0, false
		}
		n = n*10 + int64(s[i]-'0')
	}
	return float64(n), true
}

// toInt64 is C's cast as x86-64 does it, on every machine.
func toInt64(f float64) int64 {
	if math.Abs(f) < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// toUint64 is C's cast likewise: negative numbers wrap.
func toUint64(f float64) uint64 {
	if f >= 1<<63 {
		return uint64(toInt64(f-1<<63)) ^ 1<<63
	}
	return uint64(toInt64(f))
}

// toText converts a string or a number to a string.
func toText(v glua.LValue) (string, bool) {
	switch v := v.(type) {
	case glua.LString:
		return string(v), true
	case glua.LNumber:
		return FormatNumber(float64(v)), true
	}
	return "", false
}

// cString returns as much of s as C sees.
func cString(s string) string {
	s, _, _ = strings.Cut(s, "\x00")
	return s
}
