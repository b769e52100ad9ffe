package replica

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// databases are all that the tests write to.
var databases = []string{"0", "1", ownDB, "15"}

// present is the time for a read that is not of the past.
const present = ""

// A place is a key in a database.
type place struct{ db, key string }

// contents describe each key: its type, deadline and value, in a form that is equal for equal data.
type contents map[place]string

// read returns all that the server holds, or held at a time.
func (s *server) read(at string) contents {
	s.t.Helper()
	ask := func(args ...string) wiretest.Reply {
		if at != present {
			args = append([]string{"ASOF", at}, args...)
		}
		return s.do(args...)
	}
	all := contents{}
	for _, db := range databases {
		s.do("SELECT", db)
		for _, key := range ask("KEYS", "*").Texts() {
			kind := ask("TYPE", key).Text
			all[place{db, key}] = fmt.Sprintf("%s until %s: %q", kind, ask("PEXPIRETIME", key).Text, readValue(ask, kind, key))
		}
	}
	return all
}

func readValue(ask func(...string) wiretest.Reply, kind, key string) []string {
	switch kind {
	case "string":
		return []string{ask("GET", key).Text}
	case "list":
		return ask("LRANGE", key, "0", "-1").Texts()
	case "set":
		return slices.Sorted(slices.Values(ask("SMEMBERS", key).Texts()))
	case "hash":
		return slices.Concat(slices.SortedFunc(slices.Chunk(ask("HGETALL", key).Texts(), 2), slices.Compare)...)
	case "zset":
		members := ask("ZRANGE", key, "0", "-1", "WITHSCORES").Texts()
		for i := 1; i < len(members); i += 2 {
			if members[i] == "-0" { // which Yore stores as 0
				members[i] = "0"
			}
		}
		return members
	case "stream":
		return describeStream(ask("XINFO", "STREAM", key, "FULL", "COUNT", "0"))
	}
	return nil
}

// describeStream leaves out what a Redis replica does not get from a Redis either: consumers with
// nothing pending, how many entries a group has read, and when and how often an entry was delivered.
func describeStream(info wiretest.Reply) []string {
	var parts []string
	for _, name := range []string{"last-generated-id", "max-deleted-entry-id", "entries-added"} {
		parts = append(parts, name, info.Field(name).Text)
	}
	for _, group := range info.Field("groups").Elems {
		parts = append(parts, "group", group.Field("name").Text, group.Field("last-delivered-id").Text)
		for _, consumer := range group.Field("consumers").Elems {
			for _, pending := range consumer.Field("pending").Elems {
				parts = append(parts, "pending", consumer.Field("name").Text, pending.Elems[0].Text)
			}
		}
	}
	return append(parts, info.Field("entries").String())
}

// differences returns a few lines for each key that is not as wanted, or "".
func differences(want, got contents) string {
	either := maps.Clone(want)
	maps.Copy(either, got)
	var lines []string
	for p := range either {
		a, b := want[p], got[p]
		if a == b {
			continue
		}
		same := 0
		for same < min(len(a), len(b)) && a[same] == b[same] {
			same++
		}
		from := max(0, same-150)
		lines = append(lines, fmt.Sprintf("key %q of database %s, from byte %d:\n  want %.300s\n  got  %.300s", p.key, p.db, from, a[from:], b[from:]))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func (s *server) mustHold(want contents, at string) {
	s.t.Helper()
	if diff := differences(want, s.read(at)); diff != "" {
		s.t.Fatalf("-seed %d: %s differs %s\n%s", *seed, s.program, at, diff)
	}
}
