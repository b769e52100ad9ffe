package shell

import (
	"encoding/json"
	"strconv"
	"unicode/utf8"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// appendJSON keeps the order of a map and every digit of a number.
func appendJSON(dst []byte, r wire.Reply) []byte {
	switch r.Kind {
	case wire.Null:
		return append(dst, "null"...)
	case wire.Boolean:
		return strconv.AppendBool(dst, r.Text == "t")
	case wire.Failure:
		return append(display.AppendJSONString(append(dst, `{"error":`...), r.Text), '}')
	case wire.Integer, wire.Double, wire.BigNumber:
		if _, err := json.Marshal(json.Number(r.Text)); err == nil && r.Text != "" { // as inf is not
			return append(dst, r.Text...)
		}
	case wire.Array, wire.Set, wire.Push, wire.Map:
		return appendJSONItems(dst, r)
	}
	return display.AppendJSONString(dst, r.Text)
}

// appendJSONItems writes a map whose names are not all text as a flat array.
func appendJSONItems(dst []byte, r wire.Reply) []byte {
	object := r.Kind == wire.Map
	for i := 0; object && i < len(r.Items); i += 2 {
		object = !r.Items[i].IsAggregate() && utf8.ValidString(r.Items[i].Text)
	}
	brackets := "[]"
	if object {
		brackets = "{}"
	}
	dst = append(dst, brackets[0])
	for i, item := range r.Items {
		if object && i%2 == 1 {
			dst = append(dst, ':')
		} else if i > 0 {
			dst = append(dst, ',')
		}
		if object && i%2 == 0 {
			dst = display.AppendJSONString(dst, item.Text)
		} else {
			dst = appendJSON(dst, item)
		}
	}
	return append(dst, brackets[1])
}
