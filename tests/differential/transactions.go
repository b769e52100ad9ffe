package differential

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	register("transactions", []generator{
		{name: "WATCH", weight: 40, loose: wholeTransaction, args: transactionArgs},
		{name: "UNWATCH", weight: 1},
		{name: "EXEC", weight: 1},
		{name: "DISCARD", weight: 1},
	})
}

// then separates the commands of a transaction.
const then = ";then"

// wholeTransaction sends each command and a last EXEC, and compares all their replies.
var wholeTransaction = &comparison{name: "whole-transaction", ask: func(p peer, args []string) wiretest.Reply {
	replies := wiretest.Reply{Kind: wiretest.Array}
	for args = slices.Concat(args, list(then, "EXEC", then, "UNWATCH", then)); len(args) > 0; {
		end := slices.Index(args, then)
		if end > 0 {
			replies.Elems = append(replies.Elems, p.do(args[:end]...))
		}
		args = args[end+1:]
	}
	return replies
}}

// transactionArgs are keys to watch, commands that may break the watch, and a transaction.
func transactionArgs(d *random) []string {
	return slices.Concat(someKeys(d), d.repeat(0, 2, exactCommand), list(then, "MULTI"), d.repeat(0, 5, queuedCommand))
}

// exactCommand draws a command on keys whose reply is compared exactly.
func exactCommand(d *random) []string {
	for {
		family := families[d.pick("strings", "lists", "hashes", "sets", "zsets", "streams")]
		if len(family) == 0 {
			continue
		}
		if g := family[d.IntN(len(family))]; g.loose == nil && g.args != nil && !slices.Contains(list("XREAD", "XREADGROUP"), g.name) {
			return slices.Concat(list(then), strings.Fields(g.name), g.args(d))
		}
	}
}

func queuedCommand(d *random) []string {
	if d.chance(85) {
		return exactCommand(d)
	}
	choices := [][]string{
		list("MULTI"), list("DISCARD"), list("UNWATCH"), list("WATCH", d.key()), list("EXEC", "now"), list("GET"), list("nosuch"),
		list("DEL", d.key()), list("BLPOP", d.key(), "0.001"), list("BRPOPLPUSH", d.key(), d.key(), "0.001"),
	}
	return append(list(then), choices[d.IntN(len(choices))]...)
}
