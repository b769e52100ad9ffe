package differential

import (
	"strconv"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	storeArgs := func(d *random) []string { return append(oneKey(d), someKeys(d)...) }
	registerType("set", reader{name: "SMEMBERS", loose: unordered})
	register("sets", []generator{
		{name: "SADD", weight: 50, args: keyAndElements},
		{name: "SREM", weight: 15, args: keyAndElements},
		{name: "SMOVE", weight: 15, args: func(d *random) []string { return append(twoKeys(d), d.element()) }},
		{name: "SPOP", weight: 10, args: drawArgs, loose: poppedAndPutBack},
		{name: "SCARD", weight: 5, args: oneKey},
		{name: "SISMEMBER", weight: 5, args: keyAndElement},
		{name: "SMISMEMBER", weight: 5, args: keyAndElements},
		{name: "SMEMBERS", weight: 5, args: oneKey, loose: unordered},
		{name: "SRANDMEMBER", weight: 10, args: drawArgs, loose: anyElements("SISMEMBER")},
		{name: "SSCAN", weight: 10, args: elementScanArgs, loose: wholeScan(2, 1)},
		{name: "SINTER", weight: 8, args: someKeys, loose: unordered},
		{name: "SUNION", weight: 8, args: someKeys, loose: unordered},
		{name: "SDIFF", weight: 8, args: someKeys, loose: unordered},
		{name: "SINTERSTORE", weight: 5, args: storeArgs},
		{name: "SUNIONSTORE", weight: 5, args: storeArgs},
		{name: "SDIFFSTORE", weight: 5, args: storeArgs},
		{name: "SINTERCARD", weight: 10, args: func(d *random) []string {
			keys := someKeys(d)
			return append(append(list(strconv.Itoa(len(keys))), keys...), d.options(2, list("LIMIT", d.between(-1, 4)))...)
		}},
	})
}

// poppedAndPutBack adds back what SPOP took, so that the servers stay alike, and
// replaces each member by whether it had gone.
var poppedAndPutBack = &comparison{name: "popped-and-put-back", ask: func(p peer, args []string) wiretest.Reply {
	reply := p.do(args...)
	for _, member := range bulksOf(&reply) {
		member.Text = p.do("SADD", args[1], member.Text).Text
	}
	return reply
}}
