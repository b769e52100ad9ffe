package settings

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the docs and .env.example from the table")

func TestDocsFollowTheTable(t *testing.T) {
	holdGenerated(t, "../../docs/settings.md", markdownTable())
	holdGenerated(t, "../../docs/operations.md", directiveTables())
}

func holdGenerated(t *testing.T, path, text string) {
	const begin, end = "<!-- begin generated -->\n", "<!-- end generated -->\n"
	head, rest, hasBegin := strings.Cut(read(t, path), begin)
	_, tail, hasEnd := strings.Cut(rest, end)
	if !hasBegin || !hasEnd {
		t.Fatalf("%s lacks the markers around its table", path)
	}
	hold(t, path, head+begin+text+end+tail)
}

func TestEnvExampleFollowsTheTable(t *testing.T) {
	hold(t, "../../.env.example", envExample())
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func hold(t *testing.T, path, want string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if read(t, path) != want {
		t.Errorf("%s is out of date: run go test ./internal/settings -update", path)
	}
}

func markdownTable() string {
	escape := strings.NewReplacer("|", `\|`, "*", `\*`).Replace
	var b strings.Builder
	b.WriteString("| Setting | Form | Default | Live | Meaning |\n|---|---|---|---|---|\n")
	for _, s := range table {
		def, live := "none", ""
		if s.Default != "" {
			def = "`" + s.Default + "`"
		}
		if s.Unless != "" {
			def += "; " + s.Unless
		}
		if s.Live {
			live = "yes"
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s | %s | %s |\n", s.Name, escape(s.Kind()), def, live, escape(s.Help))
	}
	return b.String()
}

func directiveTables() string {
	inert := "| Has no effect | Old name | Default | `CONFIG SET` |\n|---|---|---|---|\n"
	fixed := "| Has one value | Old name | Value | Why |\n|---|---|---|---|\n"
	for _, d := range directives {
		row := fmt.Sprintf("| `%s` | %s | `%s` | ", d.name, d.oldName, cmp.Or(d.initial, `""`))
		switch {
		case d.fixedIn != nil:
			fixed += row + d.fixed + ". Refused only " + d.fixedIn.name + " |\n"
		case d.fixed != "":
			fixed += row + d.fixed + " |\n"
		case d.atStart:
			inert += row + "no |\n"
		default:
			inert += row + "yes |\n"
		}
	}
	return inert + "\n" + fixed
}

func envExample() string {
	var b strings.Builder
	b.WriteString(`# Yore's settings, with their defaults. Copy this file to .env and remove the #
# before those that you change. Flags and the environment override it.
# Put a password in single quotes. See docs/settings.md.
`)
	for _, s := range table {
		help, value := s.Help, s.Default
		if s.Unless != "" {
			help += " The default is " + s.Unless + "."
		}
		if s.Secret || strings.Contains(value, " ") {
			value = "'" + value + "'"
		}
		fmt.Fprintf(&b, "\n%s#%s=%s\n", wrapComment(help), s.Env(), value)
	}
	return b.String()
}

func wrapComment(text string) string {
	done, line := "", "#"
	for word := range strings.FieldsSeq(text) {
		if len(line)+len(word) >= 80 {
			done, line = done+line+"\n", "#"
		}
		line += " " + word
	}
	return done + line + "\n"
}
