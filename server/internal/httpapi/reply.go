package httpapi

import (
	"strconv"
	"unicode/utf8"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/codec/resp"
)

// A reply is what is still to be read of some RESP3.
type reply struct{ resp.Reader }

// next reads a scalar, or the header of an aggregate with its count as text.
func (r *reply) next() (kind byte, text []byte) {
	switch kind, text = r.Next(); {
	case kind == '=':
		return '$', text[len("txt:"):]
	case kind == '$' && text == nil:
		return '_', nil
	}
	return kind, text
}

func count(digits []byte) int {
	n, _ := strconv.Atoi(string(digits))
	return n
}

// text reads a string or a number.
func (r *reply) text() []byte {
	_, text := r.next()
	return text
}

// length reads the header of an aggregate.
func (r *reply) length() int { return count(r.text()) }

func (r *reply) skip() {
	for left := 1; left > 0; left-- {
		switch kind, text := r.next(); kind {
		case '%':
			left += 2 * count(text)
		case '*', '~', '>':
			left += max(count(text), 0)
		}
	}
}

// field reads a map, and returns the value that it has under a name, or an empty reply.
func (r *reply) field(wanted string) (value reply) {
	for range r.length() {
		if string(r.text()) == wanted {
			value = *r
		}
		r.skip()
	}
	return value
}

// appendJSON reads one value.
func (x *exchange) appendJSON(dst []byte, r *reply) []byte {
	dst = x.spill(dst)
	switch kind, text := r.next(); kind {
	case '_':
		return append(dst, "null"...)
	case '#':
		return strconv.AppendBool(dst, text[0] == 't')
	case ':':
		return append(dst, text...)
	case ',':
		if last := text[len(text)-1]; last == 'f' || last == 'n' { // JSON has no inf or nan
			return jsonbytes.AppendText(dst, text)
		}
		return append(dst, text...)
	case '-':
		return appendError(dst, string(text))
	case '%':
		return x.appendMap(dst, r, count(text))
	case '*', '~', '>':
		return x.appendArray(dst, r, count(text))
	default:
		return x.appendBytes(dst, text)
	}
}

func (x *exchange) appendArray(dst []byte, r *reply, n int) []byte {
	if n < 0 {
		return append(dst, "null"...)
	}
	dst = append(dst, '[')
	for range n {
		dst = x.appendJSON(comma(dst), r)
	}
	return append(dst, ']')
}

// appendMap writes an object if it can, and otherwise {"map":[[name,value],…]}.
func (x *exchange) appendMap(dst []byte, r *reply, n int) []byte {
	if !r.fitsObject(n) {
		dst = append(dst, `{"map":[`...)
		for range n {
			dst = x.appendArray(comma(dst), r, 2)
		}
		return append(dst, "]}"...)
	}
	dst = append(dst, '{')
	for range n {
		dst = append(x.appendJSON(comma(dst), r), ':')
		dst = x.appendJSON(dst, r)
	}
	return append(dst, '}')
}

// fitsObject reports whether the next n pairs have text for names, and could not
// be mistaken for one of the objects that stand for something else.
func (r *reply) fitsObject(n int) bool {
	ahead := *r
	for range n {
		kind, field := ahead.next()
		if kind != '$' && kind != '+' || !utf8.Valid(field) {
			return false
		}
		if n == 1 {
			return string(field) != "base64" && string(field) != "map" && string(field) != "error"
		}
		ahead.skip()
	}
	return true
}

// comma separates an element from the one before, if dst has one.
func comma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last == '[' || last == '{' {
		return dst
	}
	return append(dst, ',')
}

// name starts a field of an object.
func name(dst []byte, field string) []byte {
	return append(append(append(comma(dst), '"'), field...), `":`...)
}

// appendBytes writes a string, or {"base64":"…"} for bytes that are not UTF-8.
func (x *exchange) appendBytes(dst, b []byte) []byte {
	if utf8.Valid(b) {
		return x.appendText(dst, b)
	}
	return append(x.appendBase64(append(dst, `{"base64":`...), b), '}')
}
