package shell

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// appendJSON keeps the order of a map and every digit of a number.
func appendJSON(dst []byte, r reply) []byte {
	switch r.kind {
	case null:
		return append(dst, "null"...)
	case boolean:
		return strconv.AppendBool(dst, r.text == "t")
	case failure:
		return append(appendJSONString(append(dst, `{"error":`...), r.text), '}')
	case integer, double, bigNumber:
		if _, err := json.Marshal(json.Number(r.text)); err == nil && r.text != "" { // as inf is not
			return append(dst, r.text...)
		}
	case array, set, push, mapping:
		return appendJSONItems(dst, r)
	}
	return appendJSONString(dst, r.text)
}

// appendJSONItems writes a map whose names are not all text as a flat array.
func appendJSONItems(dst []byte, r reply) []byte {
	object := r.kind == mapping
	for i := 0; object && i < len(r.items); i += 2 {
		object = !r.items[i].isAggregate() && utf8.ValidString(r.items[i].text)
	}
	brackets := "[]"
	if object {
		brackets = "{}"
	}
	dst = append(dst, brackets[0])
	for i, item := range r.items {
		if object && i%2 == 1 {
			dst = append(dst, ':')
		} else if i > 0 {
			dst = append(dst, ',')
		}
		if object && i%2 == 0 {
			dst = appendJSONString(dst, item.text)
		} else {
			dst = appendJSON(dst, item)
		}
	}
	return append(dst, brackets[1])
}

// appendJSONString escapes more than JSON asks, so that its output is safe on a
// terminal. Bytes that are not UTF-8 take the form that they have in a snapshot.
func appendJSONString(dst []byte, text string) []byte {
	if !utf8.ValidString(text) {
		return fmt.Appendf(dst, `{"base64":"%s"}`, base64.StdEncoding.EncodeToString([]byte(text)))
	}
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n' || r == '\r' || r == '\t':
			dst = append(dst, escape(string(r))...)
		case unicode.IsPrint(r):
			dst = utf8.AppendRune(dst, r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
		}
	}
	return append(dst, '"')
}
