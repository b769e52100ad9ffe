package differential

import (
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	registerType("list", reader{name: "LRANGE", rest: list("0", "-1")})
	register("lists", []generator{
		{name: "LPUSH", weight: 25, args: listPushArgs},
		{name: "RPUSH", weight: 25, args: listPushArgs},
		{name: "LPUSHX", weight: 5, args: listPushArgs},
		{name: "RPUSHX", weight: 5, args: listPushArgs},
		{name: "LPOP", weight: 10, args: listPopArgs},
		{name: "RPOP", weight: 10, args: listPopArgs},
		{name: "LMPOP", weight: 10, args: listMultiPopArgs},
		{name: "LMOVE", weight: 10, args: listMoveArgs},
		{name: "RPOPLPUSH", weight: 5, args: twoKeys},
		{name: "LLEN", weight: 5, args: oneKey},
		{name: "LINDEX", weight: 10, args: func(d *random) []string { return list(d.key(), d.listIndex()) }},
		{name: "LRANGE", weight: 10, args: listRangeArgs},
		{name: "LTRIM", weight: 10, args: listRangeArgs},
		{name: "LPOS", weight: 20, args: lposArgs},
		{name: "LSET", weight: 10, args: func(d *random) []string { return list(d.key(), d.listIndex(), d.listElement()) }},
		{name: "LREM", weight: 10, args: func(d *random) []string { return list(d.key(), d.index(), d.listElement()) }},
		{name: "LINSERT", weight: 15, args: func(d *random) []string {
			return list(d.key(), d.word("BEFORE", "AFTER"), d.listElement(), d.listElement())
		}},
		{name: "BLPOP", weight: 5, loose: listFed(-2), args: listTimed(someKeys)},
		{name: "BRPOP", weight: 5, loose: listFed(-2), args: listTimed(someKeys)},
		{name: "BLMOVE", weight: 5, loose: listFed(1), args: listTimed(listMoveArgs)},
		{name: "BRPOPLPUSH", weight: 5, loose: listFed(1), args: listTimed(twoKeys)},
		{name: "BLMPOP", weight: 5, loose: listFed(3), args: func(d *random) []string {
			return append(list(d.listTimeout()), listMultiPopArgs(d)...)
		}},
	})
}

// listFed first gives the key at a place in the command an element, so that the
// command cannot wait. A negative place counts from the end.
func listFed(at int) *comparison {
	return &comparison{name: "fed-first", ask: func(p peer, args []string) wiretest.Reply {
		p.do("RPUSH", args[(at+len(args))%len(args)], "fed")
		return p.do(args...)
	}}
}

// listElement often repeats itself, so that searches find something.
func (d *random) listElement() string {
	switch {
	case d.chance(2):
		return strings.Repeat("x", 1500*d.IntN(5))
	case d.chance(25):
		return d.value()
	}
	return d.between(0, 5)
}

func (d *random) listIndex() string {
	if d.chance(30) {
		return d.between(-300, 300)
	}
	return d.index()
}

func (d *random) listEnd() string { return d.word("LEFT", "RIGHT") }

func (d *random) listTimeout() string { return d.pick("0", "0", "1", "0.01", "1e2", "-0.5", "soon") }

func listTimed(args func(*random) []string) func(*random) []string {
	return func(d *random) []string { return append(args(d), d.listTimeout()) }
}

func listPushArgs(d *random) []string {
	most := 4
	if d.chance(8) {
		most = 300
	}
	return append(oneKey(d), d.repeat(1, most, func(d *random) []string { return list(d.listElement()) })...)
}

func listPopArgs(d *random) []string {
	if d.chance(50) {
		return oneKey(d)
	}
	return list(d.key(), d.listIndex())
}

func listRangeArgs(d *random) []string { return list(d.key(), d.listIndex(), d.listIndex()) }
func listMoveArgs(d *random) []string  { return list(d.key(), d.key(), d.listEnd(), d.listEnd()) }

func listMultiPopArgs(d *random) []string {
	keys := someKeys(d)
	return slices.Concat(list(strconv.Itoa(len(keys))), keys, list(d.listEnd()), d.options(2, list("COUNT", d.index())))
}

func lposArgs(d *random) []string {
	return append(list(d.key(), d.listElement()),
		d.options(3, list("RANK", d.index()), list("COUNT", d.between(-1, 4)), list("MAXLEN", d.between(-1, 20)))...)
}
