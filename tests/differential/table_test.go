//go:build external

package differential

import (
	"fmt"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// widerArity lists the commands that take more forms in Yore than in Redis 7.0.
var widerArity = map[string]string{
	"keys":     "bare KEYS means KEYS *",
	"zrank":    "WITHSCORE",
	"zrevrank": "WITHSCORE",
}

// The leading fields of an entry of COMMAND, and the place of its subcommands.
var entryFields = list("name", "arity", "flags", "first key", "last key", "key step", "ACL categories")

const subcommandsField = 9

func TestCommandTableMatchesRedis(t *testing.T) {
	for _, protocol := range []int{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			redisServer, yoreServer := startServers(t)
			redis, yore := connect(t, redisServer, protocol), connect(t, yoreServer, protocol)
			names := commandNames(t, yore.must("COMMAND"))
			if !slices.Contains(names, "get") {
				t.Fatalf("COMMAND lists only %v", names)
			}
			for _, name := range names {
				if want := redis.must("COMMAND", "INFO", name).Elems[0]; !want.IsNull() {
					compareEntries(t, name, want, yore.must("COMMAND", "INFO", name))
				}
			}
		})
	}
}

// commandNames includes subcommands, as "client|id".
func commandNames(t *testing.T, entries wiretest.Reply) []string {
	var names []string
	for _, entry := range entries.Elems {
		if len(entry.Elems) <= subcommandsField {
			t.Fatalf("short entry in COMMAND: %v", entry)
		}
		names = append(names, entry.Elems[0].Text)
		names = append(names, commandNames(t, entry.Elems[subcommandsField])...)
	}
	return names
}

func compareEntries(t *testing.T, name string, want, info wiretest.Reply) {
	if len(info.Elems) != 1 || len(info.Elems[0].Elems) != len(want.Elems) {
		t.Errorf("COMMAND INFO %s = %v", name, info)
		return
	}
	got := info.Elems[0]
	for i, field := range entryFields {
		if field == "arity" && widerArity[name] != "" {
			continue
		}
		if !unordered.accepts(want.Elems[i], got.Elems[i]) {
			t.Errorf("%s, %s: Redis has %v, Yore has %v", name, field, want.Elems[i], got.Elems[i])
		}
	}
}
