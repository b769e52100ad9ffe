package shell

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// isTable reports whether r is a list of versions.
func isTable(c command, r reply) bool {
	return r.kind == array && (c.is("history") || c.is("changes") && len(r.items) == 2)
}

// table lays out the reply to HISTORY, or that to CHANGES, which starts with a cursor.
func table(r reply) []byte {
	entries, columns, empty, footer := r.items, []string{"version", "time", "command", "client"}, "(no history)\n", ""
	if len(r.items) == 2 && r.items[0].kind == bulk {
		entries, columns, empty = r.items[1].items, []string{"time", "key", "version", "command", "client"}, "(no changes)\n"
		footer = "next cursor: " + display.Escape(r.items[0].text) + "\n"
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
				fmt.Fprint(w, display.Clipped(cell.text, display.Word), "\t")
			} else {
				fmt.Fprint(w, cmp.Or(display.Escape(cell.text), "-"), "\t")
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
		text = display.Clipped(value.text, display.Quote)
	case len(change.items) > 0:
		text = changeText(change.items)
	default:
		text = "(" + display.Escape(entry.field("type").text) + ")"
	}
	if at := entry.field("expires_at").text; at != "" {
		text += " (expires " + display.Escape(at) + ")"
	}
	if at := entry.field("evicted_at").text; at != "" {
		text += " (evicted " + display.Escape(at) + ")"
	}
	return text
}

// changeText writes commands as they would be typed.
func changeText(commands []reply) string {
	var b strings.Builder
	for _, c := range commands {
		separator := "; "
		for _, arg := range c.items {
			if b.Len() >= display.CellBytes {
				return b.String() + " …"
			}
			if b.Len() > 0 {
				b.WriteString(separator)
			}
			b.WriteString(display.Clipped(arg.text, display.Word))
			separator = " "
		}
	}
	return b.String()
}
