package jsonbytes

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"time"
)

// A Reader takes values from the front of a text. After the first mismatch it
// returns zeros, and Failed is true.
type Reader struct {
	rest    []byte
	decoded []byte // holds the results that could not alias the text
	failed  bool
	piece   [768]byte // holds what Pieces has just decoded
	window

	// The last time that was read, since a key's three are often the same.
	timeText [len(timePattern)]byte
	time     int64
}

// Reset starts on text and ends the life of all earlier results.
func (r *Reader) Reset(text []byte) {
	r.rest, r.decoded, r.failed = text, r.decoded[:0], false
	r.file, r.next, r.end, r.err = nil, 0, 0, nil
}

// Failed reports whether anything did not match.
func (r *Reader) Failed() bool { return r.failed }

// Done reports whether all of the text has been read, and matched.
func (r *Reader) Done() bool { return !r.failed && len(r.rest) == 0 && r.next == r.end }

// Fail records a mismatch.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Accept takes literal if it comes next.
func (r *Reader) Accept(literal string) bool {
	if len(r.rest) < len(literal) || string(r.rest[:len(literal)]) != literal {
		return false
	}
	r.rest = r.rest[len(literal):]
	return true
}

// Expect takes literal, which must come next.
func (r *Reader) Expect(literal string) *Reader {
	if !r.Accept(literal) {
		r.Fail()
	}
	return r
}

// Uint takes a whole number of at most limit.
func (r *Reader) Uint(limit uint64) uint64 {
	var v uint64
	n := 0
	for ; n < len(r.rest) && r.rest[n]-'0' <= 9; n++ {
		digit := uint64(r.rest[n] - '0')
		if digit > limit || v > (limit-digit)/10 {
			r.Fail()
			return 0
		}
		v = v*10 + digit
	}
	if r.rest = r.rest[n:]; n == 0 {
		r.Fail()
	}
	return v
}

// Int takes a whole number that is not negative.
func (r *Reader) Int() int64 { return int64(r.Uint(math.MaxInt64)) }

// Bool takes true or false.
func (r *Reader) Bool() bool {
	if r.Accept("true") {
		return true
	}
	r.Expect("false")
	return false
}

var lastTime = time.Unix(0, math.MaxInt64)

// Time takes what AppendTime wrote.
func (r *Reader) Time() int64 {
	if len(r.rest) < len(timePattern) {
		r.Fail()
		return 0
	}
	text := [len(timePattern)]byte(r.rest)
	if text == r.timeText && r.time != 0 {
		r.rest = r.rest[len(text):]
		return r.time
	}
	var f [len(timeFields)]int
	for i, field := range timeFields {
		bad := r.rest[field.start-1] != timePattern[field.start-1]
		for _, c := range r.rest[field.start:field.end] {
			f[i], bad = f[i]*10+int(c-'0'), bad || c-'0' > 9
		}
		if bad {
			r.Fail()
			return 0
		}
	}
	r.rest = r.rest[timeFields[len(f)-1].end:]
	t := time.Date(f[0], time.Month(f[1]), f[2], f[3], f[4], f[5], f[6], time.UTC)
	// Date carries a field that is too large into the next one.
	exists := 1 <= f[1] && f[1] <= 12 && f[3] < 24 && f[4] < 60 && f[5] < 60 && t.Day() == f[2]
	if r.Expect(`Z"`); !exists || t.Unix() < 0 || t.After(lastTime) {
		r.Fail()
		return 0
	}
	if !r.failed {
		r.timeText, r.time = text, t.UnixNano()
	}
	return t.UnixNano()
}

// Bytes takes what Append wrote. The result is valid until Reset; see also Release.
func (r *Reader) Bytes() []byte {
	if r.file == nil && len(r.rest) > 0 && r.rest[0] == '"' {
		text := r.rest[1:]
		if end := bytes.IndexByte(text, '"'); end >= 0 && bytes.IndexByte(text[:end], '\\') < 0 {
			r.rest = text[end+1:]
			return text[:end:end]
		}
	}
	return r.copyBytes()
}

// Strings takes an array of one or more of what Append wrote. Each is valid during its visit.
func (r *Reader) Strings(visit func([]byte)) {
	r.Expect("[")
	for more := true; more && !r.failed; more = r.Accept(",") {
		visit(r.Bytes())
		r.Release()
	}
	r.Expect("]")
}

// SkipToLast passes over all before the last literal in the text, the rest of which must be short.
func (r *Reader) SkipToLast(literal string) {
	if n := bytes.LastIndex(r.rest, []byte(literal)); n >= 0 {
		r.rest = r.rest[n:]
	} else {
		r.Fail()
	}
}

// oneOf takes one byte of set and returns its index.
func (r *Reader) oneOf(set string) int {
	if len(r.rest) > 0 {
		if i := strings.IndexByte(set, r.rest[0]); i >= 0 {
			r.rest = r.rest[1:]
			return i
		}
	}
	r.Fail()
	return 0
}

// Float takes a number.
func (r *Reader) Float() float64 {
	rest := bytes.TrimLeft(r.rest, "0123456789+-.e")
	f, err := strconv.ParseFloat(string(r.rest[:len(r.rest)-len(rest)]), 64)
	if r.rest = rest; err != nil {
		r.Fail()
		return 0
	}
	return f
}
