package shell

import (
	"maps"
	"slices"
	"strings"
)

// complete offers endings for the word before the cursor, which counts runes: a
// command, a subcommand, one of its fixed words, or a topic of HELP.
func (m manual) complete(line string, cursor int) (head string, endings []string, tail string) {
	runes := []rune(line)
	typed, tail := string(runes[:cursor]), string(runes[cursor:])
	start := strings.LastIndexByte(typed, ' ') + 1
	head, partial := typed[:start], typed[start:]
	before, err := split(head)
	if err != nil { // inside quotes
		return head, nil, tail
	}
	for _, choice := range m.choices(before) {
		if !strings.HasPrefix(strings.ToUpper(choice), strings.ToUpper(partial)) {
			continue
		}
		if partial != strings.ToUpper(partial) {
			choice = strings.ToLower(choice)
		}
		endings = append(endings, choice)
	}
	slices.Sort(endings)
	if endings = slices.Compact(endings); len(endings) == 1 && tail == "" {
		endings[0] += " "
	}
	return head, endings, tail
}

// choices returns the words that may follow these.
func (m manual) choices(before command) []string {
	switch {
	case len(before) == 0:
		return slices.Concat(slices.Collect(maps.Values(m.groups()))...)
	case before.is("help") && len(before) == 1:
		return slices.AppendSeq(m.choices(nil), maps.Keys(m.groups()))
	case before.is("help"):
		return m[m.find(before[1:])].subcommands
	case before.is("asof") && len(before) > 1:
		return m.choices(before[2:])
	}
	p := m[m.find(before)]
	if len(before) == 1 && len(p.subcommands) > 0 {
		return p.subcommands
	}
	if len(before) == 1 && strings.HasPrefix(p.syntax, "key") {
		return nil
	}
	return p.tokens
}
