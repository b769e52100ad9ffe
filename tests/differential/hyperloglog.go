package differential

import (
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	register("hyperloglog", []generator{
		{name: "SET", weight: 4, args: func(d *random) []string { return list(d.key(), hllValue(d)) }},
		{name: "DEL", weight: 4, args: oneKey},
		{name: "PFADD", weight: 30, args: pfaddArgs, loose: hllSideEffectsUndone},
		{name: "PFCOUNT", weight: 20, args: func(d *random) []string { return d.repeat(1, 2, oneKey) }, loose: hllSideEffectsUndone},
		{name: "PFMERGE", weight: 8, args: func(d *random) []string { return d.repeat(1, 3, oneKey) }, loose: hllSideEffectsUndone},
	})
}

// hllSideEffectsUndone puts back the bytes that only Redis changes: the count that
// PFCOUNT caches, and the work done before a value turned out to be corrupt.
// Replies, and values in every other case, are compared exactly.
var hllSideEffectsUndone = &comparison{name: "hll-side-effects-undone", ask: func(p peer, args []string) wiretest.Reply {
	if len(args) < 2 {
		return p.do(args...)
	}
	before, reply := p.do("GET", args[1]), p.do(args...)
	mayDiffer := strings.EqualFold(args[0], "PFCOUNT") || strings.HasPrefix(reply.Text, "INVALIDOBJ")
	if mayDiffer && !equal(before, p.do("GET", args[1])) {
		p.must("SET", args[1], before.Text, "KEEPTTL")
	}
	return reply
}}

// pfaddArgs now and then adds enough to turn a value dense.
func pfaddArgs(d *random) []string {
	most := []int{0, 1, 3, 3, 3, 30, 300, 2000}[d.IntN(8)]
	return append(oneKey(d), d.repeat(0, most, func(d *random) []string { return list(d.text("abc\xff", 20)) })...)
}

// hllValue returns a value that is unusual, and often corrupt.
func hllValue(d *random) string {
	header := func(form string) string {
		return "HYLL" + form + "\x00\x00\x00\x07\x00\x00\x00\x00\x00\x00" + d.pick("\x80", "\x80", "\x00")
	}
	switch d.IntN(4) {
	case 0:
		return header("\x00") + strings.Repeat(d.pick("\x00\x00\x00", "\xff\xff\xff", "\xf3\x1c\x45", "\x41\x10\x04"), 4096) + d.pick("", "", "", "x")
	case 1:
		return header("\x01") + strings.Repeat(d.pick("\x83\x83", "\x80\x00\x80\x80\x03", "\x82\x80\x02\xfc"), 128) + "\x7b\xff"
	}
	return header(d.pick("\x01", "\x01", "\x01", "\x00", "\x02")) + d.pick("", "\x7f\xff", "\x7f\xfe", "\x5f\xff", "\x7f\xff\x80", "\x7f\xfe\xff")
}
