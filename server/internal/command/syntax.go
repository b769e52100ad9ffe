package command

import (
	"cmp"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// An argument is a node of a command's syntax, as COMMAND DOCS describes it.
type argument struct {
	name, kind, token string
	optional          bool
	multiple          bool
	repeatsToken      bool
	children          []argument // of a "oneof" or a "block"
}

// argumentKinds gives the kind of the common names. Any other is a string,
// unless it is written with its kind, as in "source:key".
var argumentKinds = map[string]string{
	"key": "key", "pattern": "pattern",
	"count": "integer", "db": "integer", "numkeys": "integer", "offset": "integer", "version": "integer",
	"seconds": "integer", "milliseconds": "integer",
	"unix-time-seconds": "unix-time", "unix-time-milliseconds": "unix-time",
}

var (
	syntaxWord = regexp.MustCompile(`[][<>|]|[^][<>| ]+`)
	kindSuffix = regexp.MustCompile(`:[a-z-]+`)
)

// parseSyntax reads the notation of Redis's manual, and panics on a mistake.
//
//	WORD      itself            [a]      optional
//	name      a value           <a | b>  one of them
//	a [a ...] one or more       [a | b]  at most one of them
func parseSyntax(syntax string) []argument {
	p := syntaxParser{syntaxWord.FindAllString(syntax, -1)}
	items, repeats := p.sequence()
	if repeats || len(p.words) > 0 {
		panic("command: cannot parse the syntax " + syntax)
	}
	return attachTokens(items)
}

type syntaxParser struct{ words []string }

func (p *syntaxParser) take(word string) bool {
	if len(p.words) == 0 || p.words[0] != word {
		return false
	}
	p.words = p.words[1:]
	return true
}

// sequence reads up to the end of an alternative, and reports whether that was "...".
func (p *syntaxParser) sequence() (items []argument, repeats bool) {
	for len(p.words) > 0 && !strings.Contains("]>|", p.words[0]) {
		switch {
		case p.take("..."):
			return items, true
		case p.take("<"):
			body, _ := p.group(">")
			items = append(items, join(body))
		case p.take("["):
			items = p.optional(items)
		default:
			items = append(items, leaf(p.words[0]))
			p.words = p.words[1:]
		}
	}
	return items, false
}

// optional reads a bracket, which may say that the items before it repeat.
func (p *syntaxParser) optional(items []argument) []argument {
	body, repeats := p.group("]")
	item := join(body)
	item.multiple = item.multiple || repeats
	item.repeatsToken = item.repeatsToken || repeats && item.token != ""
	if start := len(items) - len(body); repeats && start >= 0 && reflect.DeepEqual(items[start:], body) {
		return append(items[:start], item)
	}
	item.optional = true
	return append(items, item)
}

// group reads alternatives and their closing bracket.
func (p *syntaxParser) group(closing string) (body []argument, repeats bool) {
	body, repeats = p.sequence()
	if !p.take(closing) {
		choices := []argument{join(body)}
		for p.take("|") {
			body, repeats = p.sequence()
			choices = append(choices, join(body))
		}
		if !p.take(closing) {
			panic("command: a syntax lacks its " + closing)
		}
		body = []argument{compound("oneof", "-or-", choices)}
	}
	return body, repeats
}

func leaf(word string) argument {
	if word == strings.ToUpper(word) {
		return argument{name: strings.ToLower(word), kind: "pure-token", token: word}
	}
	name, kind, _ := strings.Cut(word, ":")
	return argument{name: name, kind: cmp.Or(kind, argumentKinds[name], "string")}
}

// join makes one argument of a sequence.
func join(items []argument) argument {
	if items = attachTokens(items); len(items) == 1 {
		return items[0]
	}
	return compound("block", "-", items)
}

func compound(kind, separator string, children []argument) argument {
	names := make([]string, len(children))
	for i, child := range children {
		names[i] = cmp.Or(strings.ToLower(child.token), child.name)
	}
	return argument{name: strings.Join(names, separator), kind: kind, children: children}
}

// attachTokens makes "EX seconds" one argument.
func attachTokens(items []argument) []argument {
	items = slices.Clone(items)
	for i := 0; i+1 < len(items); i++ {
		word, next := items[i], &items[i+1]
		if word.kind == "pure-token" && !word.optional && next.token == "" && !next.optional {
			next.token = word.token
			items = slices.Delete(items, i, i+1)
		}
	}
	return items
}

// usage returns the command as a person would write it.
func (cmd *command) usage() string {
	name := strings.ToUpper(strings.ReplaceAll(cmd.fullName, "|", " "))
	return strings.TrimSpace(name + " " + kindSuffix.ReplaceAllString(cmd.syntax, ""))
}
