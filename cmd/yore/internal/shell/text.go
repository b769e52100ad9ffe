package shell

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// appendText writes r as redis-cli does on a terminal. Its first line goes on from
// column indent, where its others start.
func appendText(dst []byte, r reply, indent int) []byte {
	if len(r.items) == 0 {
		return append(append(dst, scalarText(r, indent)...), '\n')
	}
	mark, step := ')', 1
	switch r.kind {
	case mapping:
		mark, step = '#', 2
	case set:
		mark = '~'
	}
	width := len(strconv.Itoa(len(r.items) / step))
	for i := 0; i < len(r.items); i += step {
		if i > 0 {
			dst = append(dst, strings.Repeat(" ", indent)...)
		}
		dst = fmt.Appendf(dst, "%*d%c ", width, i/step+1, mark)
		inner := indent + width + 2
		dst = appendText(dst, r.items[i], inner)
		if r.kind != mapping {
			continue
		}
		value := r.items[i+1]
		if dst = append(dst[:len(dst)-1], " => "...); len(value.items) > 0 {
			dst = append(dst[:len(dst)-1], "\n"+strings.Repeat(" ", inner)...)
		}
		dst = appendText(dst, value, inner)
	}
	return dst
}

func scalarText(r reply, indent int) string {
	switch r.kind {
	case bulk:
		return display.Quote(r.text)
	case verbatim:
		lines := strings.Split(strings.TrimRight(r.text, "\r\n"), "\n")
		for i, line := range lines {
			lines[i] = display.Escape(strings.TrimSuffix(line, "\r"))
		}
		return strings.Join(lines, "\n"+strings.Repeat(" ", indent))
	case boolean:
		return fmt.Sprintf("(%t)", r.text == "t")
	}
	return labels[r.kind] + display.Escape(r.text)
}

var labels = map[kind]string{
	failure: "(error) ", integer: "(integer) ", double: "(double) ", bigNumber: "(big number) ", null: "(nil)",
	array: "(empty array)", set: "(empty set)", mapping: "(empty map)", push: "(empty push)",
}

// appendRaw writes each value in r on a line. A null is an empty one.
func appendRaw(dst []byte, r reply) []byte {
	if r.kind == boolean {
		return fmt.Appendln(dst, r.text == "t")
	}
	if !r.isAggregate() {
		return append(append(dst, r.text...), '\n')
	}
	for _, item := range r.items {
		dst = appendRaw(dst, item)
	}
	return dst
}
