package command

import (
	"cmp"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// An Argument is a node of a command's syntax, as COMMAND DOCS describes it.
type Argument struct {
	Name, Kind, Token string
	Optional          bool
	Multiple          bool
	RepeatsToken      bool
	Children          []Argument // of a "oneof" or a "block"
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
func parseSyntax(syntax string) []Argument {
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
func (p *syntaxParser) sequence() (items []Argument, repeats bool) {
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
func (p *syntaxParser) optional(items []Argument) []Argument {
	body, repeats := p.group("]")
	item := join(body)
	item.Multiple = item.Multiple || repeats
	item.RepeatsToken = item.RepeatsToken || repeats && item.Token != ""
	if start := len(items) - len(body); repeats && start >= 0 && reflect.DeepEqual(items[start:], body) {
		return append(items[:start], item)
	}
	item.Optional = true
	return append(items, item)
}

// group reads alternatives and their closing bracket.
func (p *syntaxParser) group(closing string) (body []Argument, repeats bool) {
	body, repeats = p.sequence()
	if !p.take(closing) {
		choices := []Argument{join(body)}
		for p.take("|") {
			body, repeats = p.sequence()
			choices = append(choices, join(body))
		}
		if !p.take(closing) {
			panic("command: a syntax lacks its " + closing)
		}
		body = []Argument{compound("oneof", "-or-", choices)}
	}
	return body, repeats
}

func leaf(word string) Argument {
	if word == strings.ToUpper(word) {
		return Argument{Name: strings.ToLower(word), Kind: "pure-token", Token: word}
	}
	name, kind, _ := strings.Cut(word, ":")
	return Argument{Name: name, Kind: cmp.Or(kind, argumentKinds[name], "string")}
}

// join makes one argument of a sequence.
func join(items []Argument) Argument {
	if items = attachTokens(items); len(items) == 1 {
		return items[0]
	}
	return compound("block", "-", items)
}

func compound(kind, separator string, children []Argument) Argument {
	names := make([]string, len(children))
	for i, child := range children {
		names[i] = cmp.Or(strings.ToLower(child.Token), child.Name)
	}
	return Argument{Name: strings.Join(names, separator), Kind: kind, Children: children}
}

// attachTokens makes "EX seconds" one argument.
func attachTokens(items []Argument) []Argument {
	items = slices.Clone(items)
	for i := 0; i+1 < len(items); i++ {
		word, next := items[i], &items[i+1]
		if word.Kind == "pure-token" && !word.Optional && next.Token == "" && !next.Optional {
			next.Token = word.Token
			items = slices.Delete(items, i, i+1)
		}
	}
	return items
}

// Usage returns the command as a person would write it.
func (cmd *Command) Usage() string {
	name := strings.ToUpper(strings.ReplaceAll(cmd.FullName, "|", " "))
	return strings.TrimSpace(name + " " + kindSuffix.ReplaceAllString(cmd.Syntax, ""))
}
