package shell

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// appendText writes r as redis-cli does on a terminal. Its first line goes on from
// column indent, where its others start.
func appendText(dst []byte, r wire.Reply, indent int) []byte {
	if len(r.Items) == 0 {
		return append(append(dst, scalarText(r, indent)...), '\n')
	}
	mark, step := ')', 1
	switch r.Kind {
	case wire.Map:
		mark, step = '#', 2
	case wire.Set:
		mark = '~'
	}
	width := len(strconv.Itoa(len(r.Items) / step))
	for i := 0; i < len(r.Items); i += step {
		if i > 0 {
			dst = append(dst, strings.Repeat(" ", indent)...)
		}
		dst = fmt.Appendf(dst, "%*d%c ", width, i/step+1, mark)
		inner := indent + width + 2
		dst = appendText(dst, r.Items[i], inner)
		if r.Kind != wire.Map {
			continue
		}
		value := r.Items[i+1]
		if dst = append(dst[:len(dst)-1], " => "...); len(value.Items) > 0 {
			dst = append(dst[:len(dst)-1], "\n"+strings.Repeat(" ", inner)...)
		}
		dst = appendText(dst, value, inner)
	}
	return dst
}

func scalarText(r wire.Reply, indent int) string {
	switch r.Kind {
	case wire.Bulk:
		return display.Quote(r.Text)
	case wire.Verbatim:
		lines := strings.Split(strings.TrimRight(r.Text, "\r\n"), "\n")
		for i, line := range lines {
			lines[i] = display.Escape(strings.TrimSuffix(line, "\r"))
		}
		return strings.Join(lines, "\n"+strings.Repeat(" ", indent))
	case wire.Boolean:
		return fmt.Sprintf("(%t)", r.Text == "t")
	}
	return labels[r.Kind] + display.Escape(r.Text)
}

var labels = map[wire.Kind]string{
	wire.Failure: "(error) ", wire.Integer: "(integer) ", wire.Double: "(double) ", wire.BigNumber: "(big number) ", wire.Null: "(nil)",
	wire.Array: "(empty array)", wire.Set: "(empty set)", wire.Map: "(empty map)", wire.Push: "(empty push)",
}

// appendRaw writes each value in r on a line. A null is an empty one.
func appendRaw(dst []byte, r wire.Reply) []byte {
	if r.Kind == wire.Boolean {
		return fmt.Appendln(dst, r.Text == "t")
	}
	if !r.IsAggregate() {
		return append(append(dst, r.Text...), '\n')
	}
	for _, item := range r.Items {
		dst = appendRaw(dst, item)
	}
	return dst
}
