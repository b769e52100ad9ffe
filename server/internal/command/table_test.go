package command

import (
	"bytes"
	"strings"
	"testing"
)

// render writes arguments back in the notation of parseSyntax.
func render(arguments []argument, separator string) string {
	var parts []string
	for _, arg := range arguments {
		body := arg.name
		switch arg.kind {
		case "pure-token":
			body = ""
		case "block":
			body = render(arg.children, " ")
		case "oneof":
			if body = render(arg.children, " | "); !arg.optional || arg.token != "" {
				body = "<" + body + ">"
			}
		}
		text := strings.TrimSpace(arg.token + " " + body)
		if arg.repeatsToken {
			body = text
		}
		if arg.multiple {
			text += " [" + body + " ...]"
		}
		if arg.optional {
			text = "[" + text + "]"
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, separator)
}

func TestSyntaxLosesNothing(t *testing.T) {
	syntaxes := []string{"key [GET pattern [GET pattern ...]] [LIMIT offset count] STREAMS key [key ...]"}
	for _, cmd := range newTable(families).all() {
		syntaxes = append(syntaxes, cmd.syntax)
	}
	for _, syntax := range syntaxes {
		if got, want := render(parseSyntax(syntax), " "), kindSuffix.ReplaceAllString(syntax, ""); got != want {
			t.Errorf("%s\nis read as\n%s", want, got)
		}
	}
}

func TestEntriesAreComplete(t *testing.T) {
	for _, cmd := range newTable(families).all() {
		if cmd.arity == 0 || !strings.HasSuffix(cmd.summary, ".") || cmd.run == nil && cmd.subcommands == nil {
			t.Errorf("%s lacks an arity, a summary or a handler", cmd.fullName)
		}
		// REWIND starts its own, after it has read the past.
		if cmd.is(write) && !cmd.transacts() && cmd.name != "rewind" {
			t.Errorf("%s writes without a transaction", cmd.fullName)
		}
	}
}

func TestMovableKeys(t *testing.T) {
	for _, tc := range []struct {
		specs      []keySpec
		argv, want string
	}{
		{[]keySpec{{at: 1}, {at: 2, counted: true}}, "zunionstore d 2 a b weights 1 2", "d a b"},
		{[]keySpec{{at: 1}, {at: 2, counted: true}}, "zunionstore d 3 a b", "d"},
		{[]keySpec{{at: 2, counted: true}}, "eval script 0", ""},
		{[]keySpec{{at: 1, keyword: "STREAMS", last: -1, share: 2}}, "xread count 1 streams a b 0 0", "a b"},
		{[]keySpec{{at: 1}, {at: 6, keyword: "STORE"}}, "georadius k 0 0 1 m", "k"},
		{[]keySpec{{at: 1}, {at: 6, keyword: "STORE"}}, "georadius k 0 0 1 m store d", "k d"},
	} {
		cmd := command{keys: tc.specs}
		cmd.placeKeys()
		if got := bytes.Join(new(keyList).of(&cmd, argvOf(tc.argv)), []byte(" ")); string(got) != tc.want {
			t.Errorf("the keys of %q are %q, want %q", tc.argv, got, tc.want)
		}
	}
}
