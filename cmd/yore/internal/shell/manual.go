package shell

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// A manual is the server's command table, by names such as "GET" and "CONFIG SET".
// Its text is safe to print.
type manual map[string]page

type page struct {
	syntax, summary, group string
	tokens                 []string // the fixed words among its arguments
	subcommands            []string // their own words, sorted
}

// loadManual reports whether there is a manual. A server gives none before AUTH, and
// cannot be asked inside a transaction.
func (sh *Shell) loadManual(ctx context.Context) bool {
	if sh.manual == nil && !sh.session.inMulti {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		if docs, err := sh.session.do(ctx, command{"COMMAND", "DOCS"}); err == nil && len(docs.Items) > 0 {
			sh.manual = manual{}
			sh.manual.add(docs)
		}
	}
	return sh.manual != nil
}

// add reads the reply to COMMAND DOCS, and returns the last word of each name.
func (m manual) add(docs wire.Reply) (names []string) {
	for i := 0; i+1 < len(docs.Items); i += 2 {
		words, doc := strings.Split(display.Escape(strings.ToUpper(docs.Items[i].Text)), "|"), docs.Items[i+1]
		p := page{summary: display.Escape(doc.Field("summary").Text), group: display.Escape(doc.Field("group").Text)}
		p.syntax = display.Escape(p.formatArgs(doc.Field("arguments").Items, " "))
		p.subcommands = m.add(doc.Field("subcommands"))
		m[strings.Join(words, " ")] = p
		names = append(names, words[len(words)-1])
	}
	slices.Sort(names)
	return names
}

// formatArgs writes arguments in the notation of docs/commands.md, and collects their tokens.
func (p *page) formatArgs(arguments []wire.Reply, separator string) string {
	parts := make([]string, len(arguments))
	for i, arg := range arguments {
		has := func(flag string) bool {
			return slices.ContainsFunc(arg.Field("flags").Items, func(r wire.Reply) bool { return r.Text == flag })
		}
		token, body := arg.Field("token").Text, arg.Field("name").Text
		switch arg.Field("type").Text {
		case "pure-token":
			body = ""
		case "block":
			body = p.formatArgs(arg.Field("arguments").Items, " ")
		case "oneof":
			if body = p.formatArgs(arg.Field("arguments").Items, " | "); token != "" || !has("optional") || has("multiple") {
				body = "<" + body + ">"
			}
		}
		if token != "" {
			p.tokens = append(p.tokens, display.Escape(token))
		}
		text := strings.TrimSpace(token + " " + body)
		if has("multiple_token") {
			body = text
		}
		if has("multiple") {
			text += " [" + body + " ...]"
		}
		if has("optional") {
			text = "[" + text + "]"
		}
		parts[i] = text
	}
	return strings.Join(parts, separator)
}

// find returns the name of the page for the start of a command, or "".
func (m manual) find(words []string) string {
	for n := min(len(words), 2); n > 0; n-- {
		name := strings.ToUpper(strings.Join(words[:n], " "))
		if _, ok := m[name]; ok {
			return name
		}
	}
	return ""
}

func (m manual) usage(name string) string { return strings.TrimSpace(name + " " + m[name].syntax) }

// groups returns the sorted commands of each group, by names such as "@string".
func (m manual) groups() map[string][]string {
	groups := map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if group := "@" + m[name].group; !strings.Contains(name, " ") {
			groups[group] = append(groups[group], name)
		}
	}
	return groups
}

const promptHelp = `Tab completes, Up and Ctrl-R recall, Ctrl-C stops a command, and Ctrl-D or QUIT leaves.
Quote a word that has spaces: "a b\n\x00" takes escapes, and 'a b' does not.
`

// help answers HELP.
func (m manual) help(topic []string, prompting bool) (string, error) {
	var b strings.Builder
	groups := m.groups()
	if len(topic) == 0 {
		for _, group := range slices.Sorted(maps.Keys(groups)) {
			b.WriteString(group + "\n" + wrap(groups[group]))
		}
		b.WriteString("\nHELP SET describes a command, and HELP @history a group.\n")
		if prompting {
			b.WriteString(promptHelp)
		}
		return b.String(), nil
	}
	names := groups["@"+strings.ToLower(strings.TrimPrefix(topic[0], "@"))]
	if name := m.find(topic); name != "" {
		names = []string{name}
		for _, sub := range m[name].subcommands {
			names = append(names, name+" "+sub)
		}
	}
	if len(names) == 0 {
		return "", fmt.Errorf("there is no command or group %s: HELP lists them", display.Quote(topic[0]))
	}
	for _, name := range names {
		b.WriteString(m.usage(name) + "\n" + wrap(strings.Fields(m[name].summary)))
	}
	return b.String(), nil
}

// wrap writes indented lines that fit 80 columns.
func wrap(words []string) string {
	const margin = "   "
	text, line := "", margin
	for _, w := range words {
		if len(line)+1+len(w) >= 80 && line != margin {
			text, line = text+line+"\n", margin
		}
		line += " " + w
	}
	return text + line + "\n"
}
