// Package jsonbytes writes and reads the JSON of snapshots: any bytes as a JSON
// value, and times as RFC 3339.
//
// It exists because encoding/json is several times too slow for a snapshot and
// replaces bytes that are not UTF-8. What it writes is ordinary JSON. It reads
// only what it writes: no spaces, and fields in the order that the caller expects.
package jsonbytes

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"time"
	"unicode/utf8"
)

const (
	base64Open = `{"base64":"`
	hexDigits  = "0123456789abcdef"
)

// Append writes b as a JSON string. If b is not UTF-8, or is mostly control
// characters, as a bitmap is, it writes {"base64":"…"} instead.
func Append(dst, b []byte) []byte {
	start := len(dst)
	dst = append(dst, '"')
	if n := plainPrefix(b); n == len(b) {
		return append(append(dst, b...), '"')
	}
	if utf8.Valid(b) {
		if escaped, ok := appendEscaped(dst, b, len(dst)+escapedLimit(len(b))); ok {
			return append(escaped, '"')
		}
	}
	dst = append(dst[:start], base64Open...)
	return append(base64.StdEncoding.AppendEncode(dst, b), `"}`...)
}

// escapedLimit returns how long the string for size bytes may grow before a control
// character makes them base64.
func escapedLimit(size int) int { return 2*size + 16 }

// AppendText writes b, which is UTF-8, as a JSON string.
func AppendText(dst, b []byte) []byte {
	n := plainPrefix(b)
	dst, _ = appendEscaped(append(append(dst, '"'), b[:n]...), b[n:], math.MaxInt)
	return append(dst, '"')
}

// plainPrefix returns how many bytes at the start of b are ASCII that needs no escape.
func plainPrefix(b []byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	n := 0
	for ; n+8 <= len(b); n += 8 {
		w := binary.LittleEndian.Uint64(b[n:])
		// A byte's top bit ends up set if it is not ASCII, is below a space,
		// or equals a quote or a backslash.
		if (w|(w-ones*' ')|((w^ones*'"')-ones)|((w^ones*'\\')-ones))&highs != 0 {
			break
		}
	}
	for n < len(b) && b[n] >= ' ' && b[n] < utf8.RuneSelf && b[n] != '"' && b[n] != '\\' {
		n++
	}
	return n
}

// appendEscaped gives up once dst passes limit.
func appendEscaped(dst, b []byte, limit int) ([]byte, bool) {
	for _, c := range b {
		switch {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c >= ' ':
			dst = append(dst, c)
		case c == '\n':
			dst = append(dst, `\n`...)
		case c == '\r':
			dst = append(dst, `\r`...)
		case c == '\t':
			dst = append(dst, `\t`...)
		case len(dst) > limit:
			return dst, false
		default:
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return dst, true
}

// AppendTime writes Unix nanoseconds as a string in RFC 3339, in UTC with nine
// decimals. t must not be negative.
func AppendTime(dst []byte, t int64) []byte {
	seconds, ns := uint64(t)/1e9, uint32(uint64(t)%1e9)
	year, month, day := time.Unix(int64(seconds), 0).UTC().Date()
	s := uint32(seconds % 86400)
	dst = append(dst, timePattern...)
	out := (*[len(timePattern)]byte)(dst[len(dst)-len(timePattern):])
	two := func(at int, v uint32) { *(*[2]byte)(out[at:]) = twoDigits[v] }
	two(1, uint32(year)/100)
	two(3, uint32(year)%100)
	two(6, uint32(month))
	two(9, uint32(day))
	two(12, s/3600)
	two(15, s/60%60)
	two(18, s%60)
	high, low := ns/1e4%1e4, ns%1e4
	out[21] = byte('0' + ns/1e8)
	two(22, high/100)
	two(24, high%100)
	two(26, low/100)
	two(28, low%100)
	return dst
}

// twoDigits holds "00" to "99".
var twoDigits = func() (digits [100][2]byte) {
	for n := range byte(100) {
		digits[n] = [2]byte{'0' + n/10, '0' + n%10}
	}
	return digits
}()

const timePattern = `"0000-00-00T00:00:00.000000000Z"`

var timeFields = [...]struct{ start, end int }{{1, 5}, {6, 8}, {9, 11}, {12, 14}, {15, 17}, {18, 20}, {21, 30}}
