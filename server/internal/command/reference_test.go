package command_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/all"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md and docs/compatibility.md")

const referenceIntro = `# Commands

<!-- Generated from the command table: go test ./server/internal/command -update -->

These are all the commands that Yore has; any other is answered as unknown. "Since" is the Redis or Valkey release that
introduced a command, and "Yore" marks one that Redis lacks. Those of Redis 7.0 have its arguments, replies and error
texts, in RESP2 and RESP3. ` + "`HELP` gives this list at a prompt." + `

A ` + "`time`" + ` is RFC 3339 with a zone, a Unix time of 10, 13, 16 or 19 digits, ` +
	"`now`, a span back from now such as\n`-1h30m`, or `0` for the oldest moment that is still kept.\n"

func reference(t *command.Table) string {
	var b strings.Builder
	b.WriteString(referenceIntro)
	var current *command.Family
	for _, cmd := range t.All() {
		if cmd.Family != current {
			current = cmd.Family
			fmt.Fprintf(&b, "\n## %s\n\n| Command | What it does | Since | ACL categories |\n|---|---|---|---|\n", current.Title)
		}
		if cmd.Run == nil {
			continue
		}
		since := cmd.Since
		if since == "" {
			since = "Yore"
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s | %s |\n", strings.ReplaceAll(cmd.Usage(), "|", `\|`), cmd.Summary, since,
			strings.ReplaceAll(strings.Join(command.BitNames(cmd.ACL, command.CategoryNames), ", "), "@", ""))
	}
	return b.String()
}

func TestReferenceIsCurrent(t *testing.T) {
	checkPage(t, "commands.md", reference(all.Table()))
}

func checkPage(t *testing.T, name, want string) {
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
