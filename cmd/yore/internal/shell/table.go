package shell

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"unicode/utf8"
)

// cellBytes is about as much of a value or a change as a row shows.
const cellBytes = 100

// isTable reports whether r is a list of versions.
func isTable(c command, r reply) bool {
	return r.kind == array && (c.is("history") || c.is("changes") && len(r.items) == 2)
}

// table lays out the reply to HISTORY, or that to CHANGES, which starts with a cursor.
func table(r reply) []byte {
	entries, columns, empty, footer := r.items, []string{"version", "time", "command", "client"}, "(no history)\n", ""
	if len(r.items) == 2 && r.items[0].kind == bulk {
		entries, columns, empty = r.items[1].items, []string{"time", "key", "version", "command", "client"}, "(no changes)\n"
		footer = "next cursor: " + escape(r.items[0].text) + "\n"
	}
	if len(entries) == 0 {
		return []byte(empty + footer)
	}
	var text bytes.Buffer
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.ToUpper(strings.Join(columns, "\t"))+"\tVALUE")
	for _, entry := range entries {
		for _, name := range columns {
			cell := entry.field(name)
			if name == "key" && cell.kind == bulk {
				fmt.Fprint(w, clipped(cell.text, word), "\t")
			} else {
				fmt.Fprint(w, cmp.Or(escape(cell.text), "-"), "\t")
			}
		}
		fmt.Fprintln(w, outcome(entry))
	}
	_ = w.Flush() // into memory
	return append(text.Bytes(), footer...)
}

// outcome says what a version holds, and what became of it.
func outcome(entry reply) string {
	var text string
	switch value, change := entry.field("value"), entry.field("change"); {
	case entry.field("deleted").text == "1":
		text = "(deleted)"
	case value.kind == bulk:
		text = clipped(value.text, quote)
	case len(change.items) > 0:
		text = changeText(change.items)
	default:
		text = "(" + escape(entry.field("type").text) + ")"
	}
	if at := entry.field("expires_at").text; at != "" {
		text += " (expires " + escape(at) + ")"
	}
	if at := entry.field("evicted_at").text; at != "" {
		text += " (evicted " + escape(at) + ")"
	}
	return text
}

// changeText writes commands as they would be typed.
func changeText(commands []reply) string {
	var b strings.Builder
	for _, c := range commands {
		separator := "; "
		for _, arg := range c.items {
			if b.Len() >= cellBytes {
				return b.String() + " …"
			}
			if b.Len() > 0 {
				b.WriteString(separator)
			}
			b.WriteString(clipped(arg.text, word))
			separator = " "
		}
	}
	return b.String()
}

// clipped spells the start of a long text, and says how long it is.
func clipped(text string, spell func(string) string) string {
	if len(text) <= cellBytes {
		return spell(text)
	}
	end := cellBytes
	for end > cellBytes-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return fmt.Sprintf("%s… (%d bytes)", spell(text[:end]), len(text))
}
