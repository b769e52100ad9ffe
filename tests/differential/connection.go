package differential

import (
	"slices"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	register("connection", []generator{
		{name: "PING", weight: 3, args: someValues},
		{name: "ECHO", weight: 3, args: oneValue},
		{name: "SELECT", weight: 8, args: func(d *random) []string { return list(d.database()) }},
		{name: "HELLO", weight: 8, args: helloArgs, loose: apartFromID, changesProtocol: true},
		{name: "RESET", weight: 2, changesProtocol: true},
		{name: "AUTH", weight: 3, args: func(d *random) []string { return d.repeat(1, 3, userName) }},
		{name: "CLIENT SETNAME", weight: 4, args: clientName},
		{name: "CLIENT GETNAME", weight: 4},
		{name: "CLIENT ID", weight: 2, loose: sameShape},
		{name: "CLIENT INFO", weight: 2, loose: sameShape},
		{name: "CLIENT LIST", weight: 3, args: clientListArgs, loose: sameShape},
		{name: "CLIENT KILL ID", weight: 2, args: func(*random) []string { return list("999999999") }},
		{name: "CLIENT", weight: 2, args: unknownSubcommand},
		{name: "NOSUCH", weight: 4, args: someValues},
	})
	register("server", []generator{
		{name: "TIME", weight: 2, loose: sameShape},
		{name: "LASTSAVE", weight: 1, loose: sameShape},
		{name: "INFO", weight: 2, args: infoArgs, loose: sameShape},
		{name: "CONFIG GET", weight: 4, args: configNames, loose: unorderedPairs},
		{name: "CONFIG SET", weight: 3, args: refusedSetting},
		{name: "CONFIG", weight: 2, args: unknownSubcommand},
		{name: "COMMAND COUNT", weight: 1, loose: sameShape},
		{name: "COMMAND GETKEYS", weight: 5, args: getkeysArgs},
		{name: "COMMAND INFO NOSUCH", weight: 1},
		{name: "COMMAND DOCS NOSUCH", weight: 1},
		{name: "COMMAND NOSUCH", weight: 1, args: someValues},
	})
}

func oneValue(d *random) []string   { return list(d.value()) }
func someValues(d *random) []string { return d.repeat(0, 3, oneValue) }
func userName(d *random) []string   { return list(d.pick("default", "nobody")) }
func clientName(d *random) []string { return list(d.pick("worker", "w-2", "", "two words", "é")) }

func unknownSubcommand(d *random) []string { return append(list(d.word("NOSUCH")), someValues(d)...) }

func helloArgs(d *random) []string {
	if d.chance(15) {
		return nil
	}
	return append(list(d.pick("2", "3", "2", "3", "1", "4")), d.options(2,
		list("SETNAME", clientName(d)[0]), list("AUTH", userName(d)[0], "password"))...)
}

func clientListArgs(d *random) []string {
	return d.options(1, list("TYPE", d.word("NORMAL", "PUBSUB", "NOSUCH")), list("ID", d.between(1, 9)))
}

func infoArgs(d *random) []string {
	return d.options(2, list("SERVER"), list("KEYSPACE"), list("NOSUCH"))
}

// configNames are settings whose defaults Yore shares with Redis.
func configNames(d *random) []string {
	return d.repeat(1, 2, func(d *random) []string {
		return list(d.pick("maxmemory", "maxmemory-policy", "maxmemory-polic?", "appendfsync", "databases", "nosuch"))
	})
}

// refusedSetting stays refused however makeInvalid changes it.
func refusedSetting(d *random) []string {
	return list(d.pick("nosuch", "appendfsync", "maxmemory-policy"), "sometimes")
}

func getkeysArgs(d *random) []string {
	name := d.word("GET", "SET", "MSET", "MGET", "DEL", "COPY", "RENAME", "LCS", "PING", "NOSUCH")
	return append(list(name), someKeys(d)...)
}

// apartFromID compares HELLO's replies without the connection's number, and without the
// version, for which Yore gives that of a later Redis.
var apartFromID = &comparison{name: "apart-from-id", same: func(a, b wiretest.Reply) bool {
	return equal(withoutID(a), withoutID(b))
}}

func withoutID(r wiretest.Reply) wiretest.Reply {
	r.Elems = slices.Clone(r.Elems)
	for i := 0; i+1 < len(r.Elems); i += 2 {
		if r.Elems[i].Text == "id" || r.Elems[i].Text == "version" {
			r.Elems[i+1].Text = ""
		}
	}
	return r
}
