package shell

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// isTable reports whether r is a list of versions.
func isTable(c command, r wire.Reply) bool {
	return r.Kind == wire.Array && (c.is("history") || c.is("changes") && len(r.Items) == 2)
}

// table lays out the reply to HISTORY, or that to CHANGES, which starts with a cursor.
func table(r wire.Reply) []byte {
	entries, columns, empty, footer := r.Items, []string{"version", "time", "command", "client"}, "(no history)\n", ""
	if len(r.Items) == 2 && r.Items[0].Kind == wire.Bulk {
		entries, columns, empty = r.Items[1].Items, []string{"time", "key", "version", "command", "client"}, "(no changes)\n"
		footer = "next cursor: " + display.Escape(r.Items[0].Text) + "\n"
	}
	if len(entries) == 0 {
		return []byte(empty + footer)
	}
	var text bytes.Buffer
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.ToUpper(strings.Join(columns, "\t"))+"\tVALUE")
	for _, entry := range entries {
		for _, name := range columns {
			cell := entry.Field(name)
			if name == "key" && cell.Kind == wire.Bulk {
				fmt.Fprint(w, display.Clipped(cell.Text, display.Word), "\t")
			} else {
				fmt.Fprint(w, cmp.Or(display.Escape(cell.Text), "-"), "\t")
			}
		}
		fmt.Fprintln(w, outcome(entry))
	}
	_ = w.Flush() // into memory
	if why := entries[len(entries)-1].Field("incomplete").Text; why != "" {
		footer = "(there may be older versions: " + display.Escape(why) + ")\n"
	}
	return append(text.Bytes(), footer...)
}

// outcome says what a version holds, and what became of it.
func outcome(entry wire.Reply) string {
	var text string
	switch value, change := entry.Field("value"), entry.Field("change"); {
	case entry.Field("deleted").Text == "1":
		text = "(deleted)"
	case value.Kind == wire.Bulk:
		text = display.Clipped(value.Text, display.Quote)
	case len(change.Items) > 0:
		text = changeText(change.Items)
	default:
		text = "(" + display.Escape(entry.Field("type").Text) + ")"
	}
	if at := entry.Field("expires_at").Text; at != "" {
		text += " (expires " + display.Escape(at) + ")"
	}
	if at := entry.Field("evicted_at").Text; at != "" {
		text += " (evicted " + display.Escape(at) + ")"
	}
	return text
}

// changeText writes commands as they would be typed.
func changeText(commands []wire.Reply) string {
	var b strings.Builder
	for _, c := range commands {
		separator := "; "
		for _, arg := range c.Items {
			if b.Len() >= display.CellBytes {
				return b.String() + " …"
			}
			if b.Len() > 0 {
				b.WriteString(separator)
			}
			b.WriteString(display.Clipped(arg.Text, display.Word))
			separator = " "
		}
	}
	return b.String()
}
