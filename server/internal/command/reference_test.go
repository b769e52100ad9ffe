package command

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md and docs/compatibility.md")

const referenceIntro = `# Commands

<!-- Generated from the command table: go test ./server/internal/command -update -->

These are all the commands that Yore has; any other is answered as unknown. "Since" is the Redis release that
introduced a command, and "Yore" marks one that Redis lacks. Those of Redis 7.0 have its arguments, replies and error
texts, in RESP2 and RESP3. ` + "`HELP` gives this list at a prompt." + `

A ` + "`time`" + ` is RFC 3339 with a zone, a Unix time of 10, 13, 16 or 19 digits, ` +
	"`now`, a span back from now such as\n`-1h30m`, or `0` for the oldest moment that is still kept.\n"

func reference(t *table) string {
	var b strings.Builder
	b.WriteString(referenceIntro)
	var current *family
	for _, cmd := range t.all() {
		if cmd.family != current {
			current = cmd.family
			fmt.Fprintf(&b, "\n## %s\n\n| Command | What it does | Since | ACL categories |\n|---|---|---|---|\n", current.title)
		}
		if cmd.run == nil {
			continue
		}
		since := cmd.since
		if since == "" {
			since = "Yore"
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s | %s |\n", strings.ReplaceAll(cmd.usage(), "|", `\|`), cmd.summary, since,
			strings.ReplaceAll(strings.Join(namesOf(cmd.acl, categoryNames), ", "), "@", ""))
	}
	return b.String()
}

func TestReferenceIsCurrent(t *testing.T) {
	holdPage(t, "commands.md", reference(newTable(families)))
}

func holdPage(t *testing.T, name, want string) {
	path := "../../../docs/" + name
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || strings.ReplaceAll(string(got), "\r\n", "\n") != want {
		t.Errorf("docs/%s is out of date (%v): run this test with -update", name, err)
	}
}
