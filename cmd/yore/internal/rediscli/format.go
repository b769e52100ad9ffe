package rediscli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

type format int

const (
	numbered format = iota
	raw
	csv
	json
)

// A printer turns replies into text.
type printer struct {
	format                    format
	betweenValues, afterReply string // in the raw format
}

// reports are the commands whose replies are written as they are, in every format.
var reports = []string{
	"info", "lolwut", "client list", "client info", "cluster nodes", "cluster info", "latency graph", "latency doctor",
	"memory doctor", "memory malloc-stats", "debug htstats", "debug htstats-key", "debug client-eviction",
}

func (p printer) reply(command []string, r wire.Reply) string {
	switch {
	case slices.ContainsFunc(reports, func(name string) bool { return is(command, name) }):
		return p.rawText(r)
	case p.format == raw:
		return p.rawText(r) + p.afterReply
	case p.format == csv:
		return csvText(r) + "\n"
	case p.format == json:
		return jsonText(r) + "\n"
	}
	return numberedText(r, "")
}

func (p printer) push(r wire.Reply) string {
	if p.format != numbered || len(r.Items) != 2 || r.Items[0].Text != "invalidate" || r.Items[1].Kind != wire.Array {
		return p.reply(nil, r)
	}
	return "-> invalidate: " + join(r.Items[1], ", ", func(key wire.Reply) string { return "'" + key.Text + "'" }) + "\n"
}

// join spells each item of r. A map has its names and values in turn.
func join(r wire.Reply, separator string, spell func(wire.Reply) string) string {
	parts := make([]string, len(r.Items))
	for i, item := range r.Items {
		parts[i] = spell(item)
	}
	return strings.Join(parts, separator)
}

// joinPairs spells each entry of a map.
func joinPairs(r wire.Reply, separator string, spell func(name, value wire.Reply) string) string {
	var parts []string
	for pair := range slices.Chunk(r.Items, 2) {
		parts = append(parts, spell(pair[0], pair[1]))
	}
	return strings.Join(parts, separator)
}

func truth(r wire.Reply) string { return strconv.FormatBool(r.Text == "t") }

func (p printer) rawText(r wire.Reply) string {
	switch {
	case r.Kind == wire.Failure:
		return r.Text + "\n"
	case r.Kind == wire.Boolean:
		return "(" + truth(r) + ")"
	case r.Kind == wire.Map:
		return joinPairs(r, p.betweenValues, func(name, value wire.Reply) string { return p.rawText(name) + " " + p.rawText(value) })
	case r.IsAggregate():
		return join(r, p.betweenValues, p.rawText)
	}
	return r.Text
}

func csvText(r wire.Reply) string {
	switch r.Kind {
	case wire.Failure:
		return "ERROR," + quote(r.Text)
	case wire.Status, wire.Bulk, wire.Verbatim:
		return quote(r.Text)
	case wire.Null:
		return "NULL"
	case wire.Boolean:
		return truth(r)
	case wire.Integer, wire.Double, wire.BigNumber:
		return r.Text
	}
	return join(r, ",", csvText)
}

func jsonText(r wire.Reply) string {
	switch r.Kind {
	case wire.Failure:
		return "error:" + quoteJSON(r.Text)
	case wire.Status, wire.Bulk, wire.Verbatim:
		return quoteJSON(r.Text)
	case wire.Null:
		return "null"
	case wire.Array, wire.Set, wire.Push:
		return "[" + join(r, ",", jsonText) + "]"
	case wire.Map:
		return "{" + joinPairs(r, ",", func(name, value wire.Reply) string {
			key := jsonText(name)
			if !strings.HasPrefix(key, `"`) {
				key = quoteJSON(key)
			}
			return key + ":" + jsonText(value)
		}) + "}"
	}
	return csvText(r) // a number or a boolean
}

var labels = map[wire.Kind]string{
	wire.Failure: "(error) ", wire.Integer: "(integer) ", wire.Double: "(double) ", wire.BigNumber: "(big number) ", wire.Null: "(nil)",
	wire.Array: "(empty array)", wire.Set: "(empty set)", wire.Map: "(empty hash)", wire.Push: "(empty push)",
}

var marks = map[wire.Kind]string{wire.Array: ")", wire.Push: ")", wire.Set: "~", wire.Map: "#"}

// numberedText ends in a newline. Its lines after the first start with indent.
func numberedText(r wire.Reply, indent string) string {
	switch {
	case r.Kind == wire.Bulk:
		return quote(r.Text) + "\n"
	case r.Kind == wire.Boolean:
		return "(" + truth(r) + ")\n"
	case len(r.Items) == 0:
		return labels[r.Kind] + r.Text + "\n"
	}
	width, n := len(strconv.Itoa(entries(r))), 0
	inner := indent + strings.Repeat(" ", width+2)
	entry := func(item wire.Reply) string {
		n++
		return fmt.Sprintf("%*d%s %s", width, n, marks[r.Kind], numberedText(item, inner))
	}
	if r.Kind != wire.Map {
		return join(r, indent, entry)
	}
	return joinPairs(r, indent, func(name, value wire.Reply) string {
		arrow := " => "
		if isMultiline(value) {
			arrow += "\n" + inner
		}
		return strings.TrimSuffix(entry(name), "\n") + arrow + numberedText(value, inner)
	})
}

func entries(r wire.Reply) int {
	if r.Kind == wire.Map {
		return len(r.Items) / 2
	}
	return len(r.Items)
}

func isMultiline(r wire.Reply) bool {
	return entries(r) > 1 || entries(r) == 1 && isMultiline(r.Items[len(r.Items)-1])
}

// quote escapes every byte that is not printable ASCII.
func quote(text string) string {
	return escape(text, "\"\\\n\r\t\a\b", `"\nrtab`, `\x%02x`, '~')
}

// quoteJSON leaves bytes beyond ASCII as they are.
func quoteJSON(text string) string {
	return escape(text, "\"\\\n\r\t\f\b", `"\nrtfb`, `\u%04x`, 0xff)
}

// escape puts text in quotes. Each special byte becomes a backslash and its letter, and any
// other byte below a space or above highest is written in the numeric format.
func escape(text, special, letters, numeric string, highest byte) string {
	out := []byte{'"'}
	for _, c := range []byte(text) {
		switch i := strings.IndexByte(special, c); {
		case i >= 0:
			out = append(out, '\\', letters[i])
		case c < ' ' || c > highest:
			out = fmt.Appendf(out, numeric, c)
		default:
			out = append(out, c)
		}
	}
	return string(append(out, '"'))
}
