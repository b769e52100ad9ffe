package differential

import "github.com/yoredb/yore/internal/testutil/wiretest"

func init() {
	register("keyspace", []generator{
		{name: "DEL", weight: 8, args: someKeys},
		{name: "UNLINK", weight: 5, args: someKeys},
		{name: "EXISTS", weight: 10, args: someKeys},
		{name: "TOUCH", weight: 5, args: someKeys},
		{name: "TYPE", weight: 5, args: oneKey},
		{name: "RENAME", weight: 10, args: twoKeys},
		{name: "RENAMENX", weight: 10, args: twoKeys},
		{name: "COPY", weight: 20, args: copyArgs},
		{name: "MOVE", weight: 10, args: func(d *random) []string { return list(d.key(), d.database()) }},
		{name: "KEYS", weight: 25, args: func(d *random) []string { return list(d.pattern()) }, loose: unordered},
		{name: "SCAN", weight: 20, args: scanArgs, loose: wholeScan(1, 1)},
		{name: "RANDOMKEY", weight: 5, loose: anyExistingKey},
		{name: "DBSIZE", weight: 10},
		{name: "SWAPDB", weight: 4, args: func(d *random) []string { return list(d.database(), d.database()) }},
		{name: "FLUSHDB", weight: 2, args: flushArgs},
		{name: "FLUSHALL", weight: 1, args: flushArgs},
	})
}

func copyArgs(d *random) []string {
	return append(twoKeys(d), d.options(3, list("REPLACE"), list("DB", d.database()))...)
}

func scanArgs(d *random) []string {
	return append(list("0"), d.options(3,
		list("MATCH", d.pattern()),
		list("COUNT", d.between(0, 12)),
		list("TYPE", d.word("STRING", "STRING", "HASH", "LIST", "SET", "ZSET", "STREAM", "NOSUCH")))...)
}

func flushArgs(d *random) []string { return d.options(2, list("SYNC"), list("ASYNC")) }

// anyExistingKey replaces a key's name by whether it exists.
var anyExistingKey = &comparison{name: "any-existing-key", ask: func(p peer, args []string) wiretest.Reply {
	reply := p.do(args...)
	if reply.Kind == wiretest.Bulk {
		reply.Text = "a key for which EXISTS gives " + p.do("EXISTS", reply.Text).Text
	}
	return reply
}}
