package shell

import (
	"encoding/json"
	"strconv"
	"unicode/utf8"

	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// appendJSON keeps the order of a map and every digit of a number.
func appendJSON(dst []byte, r reply) []byte {
	switch r.kind {
	case null:
		return append(dst, "null"...)
	case boolean:
		return strconv.AppendBool(dst, r.text == "t")
	case failure:
		return append(display.AppendJSONString(append(dst, `{"error":`...), r.text), '}')
	case integer, double, bigNumber:
		if _, err := json.Marshal(json.Number(r.text)); err == nil && r.text != "" { // as inf is not
			return append(dst, r.text...)
		}
	case array, set, push, mapping:
		return appendJSONItems(dst, r)
	}
	return display.AppendJSONString(dst, r.text)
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
			dst = display.AppendJSONString(dst, item.text)
		} else {
			dst = appendJSON(dst, item)
		}
	}
	return append(dst, brackets[1])
}
