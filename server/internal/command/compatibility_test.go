package command_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/all"
)

// missing is every command and subcommand of Redis 7.0 that is not in the table, or is there only to be refused.
var missing = []struct{ names, reason string }{
	{"migrate", "The server sends no keys to an address that a client names. Use `DUMP` and `RESTORE`, or `yore import`."},
	{"restore-asking", "Only `MIGRATE` sends it, between the nodes of a Redis cluster."},
	{
		prefixed("cluster|", `addslots addslotsrange bumpepoch count-failure-reports delslots delslotsrange flushslots forget
		links meet replicate reset saveconfig set-config-epoch setslot`),
		"Raft keeps a [cluster](cluster.md)'s map, and `yore cluster` changes it. Each gets an error that says what to use.",
	},
	{prefixed("module|", "load loadex unload"), "Modules are C libraries written against Redis's insides."},
	{"debug pfdebug pfselftest", "They inspect and test Redis's insides. Redis refuses `DEBUG` too, by default."},
}

func prefixed(prefix, names string) string {
	return prefix + strings.Join(strings.Fields(names), " "+prefix)
}

const compatibilityIntro = `# Compatibility

<!-- Generated from the command table: go test ./server/internal/command -update -->

Every command and subcommand of Redis 7.0.15 is in one of the two tables below, as a test against that server proves.
[Commands](commands.md) gives their arguments and adds Yore's own; [Differences](differences.md) says where one behaves otherwise.

## Missing

| Commands | Why |
|---|---|
`

func formatNames(names []string) string {
	return "`" + strings.ToUpper(strings.ReplaceAll(strings.Join(names, "`, `"), "|", " ")) + "`"
}

func compatibility(t *command.Table) string {
	var b strings.Builder
	b.WriteString(compatibilityIntro)
	for _, l := range missing {
		fmt.Fprintf(&b, "| %s | %s |\n", formatNames(strings.Fields(l.names)), l.reason)
	}
	b.WriteString("\n## Present\n\nSome are from [later releases](differences.md#after-redis-70) of Redis or Valkey, or from Sentinel.\n\n| Family | Commands |\n|---|---|\n")
	for _, f := range t.Families() {
		var names []string
		for _, cmd := range t.All() {
			if cmd.Family.Title == f.Title && cmd.Since != "" && cmd.Run != nil && !isMissing(cmd.FullName) {
				names = append(names, cmd.FullName)
			}
		}
		if slices.Sort(names); len(names) > 0 {
			fmt.Fprintf(&b, "| %s | %s |\n", f.Title, formatNames(names))
		}
	}
	return b.String()
}

func TestCompatibilityPageIsCurrent(t *testing.T) {
	table := all.Table()
	checkPage(t, "compatibility.md", compatibility(table))
	for _, cmd := range table.All() {
		if isMissing(cmd.FullName) && !strings.HasPrefix(cmd.Summary, "Always fails") {
			t.Errorf("%s is listed as missing, but is in the table: take it out of lacking", cmd.FullName)
		}
	}
}

func isMissing(name string) bool {
	for _, l := range missing {
		if slices.Contains(strings.Fields(l.names), name) {
			return true
		}
	}
	return false
}
