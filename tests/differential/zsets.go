package differential

import (
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func init() {
	registerType("zset", reader{name: "ZRANGE", rest: list("0", "-1", "WITHSCORES"), loose: unsignedZero})
	register("zsets", []generator{
		{name: "ZADD", weight: 50, args: zaddArgs, loose: unsignedZero},
		{name: "ZADD", weight: 4, args: zsetManyArgs},
		{name: "ZINCRBY", weight: 10, args: zsetArgs(zsetScore, zsetMember), loose: unsignedZero},
		{name: "ZREM", weight: 10, args: zsetArgs(zsetMember, zsetMember)},
		{name: "ZCARD", weight: 3, args: oneKey},
		{name: "ZSCORE", weight: 5, args: zsetArgs(zsetMember), loose: unsignedZero},
		{name: "ZMSCORE", weight: 5, args: zsetArgs(zsetMember, zsetMember), loose: unsignedZero},
		{name: "ZRANK", weight: 5, args: zsetArgs(zsetMember)},
		{name: "ZREVRANK", weight: 5, args: zsetArgs(zsetMember)},
		{name: "ZCOUNT", weight: 8, args: zsetArgs(zsetScoreBound, zsetScoreBound)},
		{name: "ZLEXCOUNT", weight: 3, args: zsetArgs(zsetLexBound, zsetLexBound), loose: equalScores(1)},
		{name: "ZRANGE", weight: 10, args: zsetRangeArgs((*random).index), loose: unsignedZero},
		{name: "ZRANGE", weight: 10, args: zsetRangeArgs(zsetScoreBound, "BYSCORE"), loose: unsignedZero},
		{name: "ZRANGE", weight: 3, args: zsetRangeArgs(zsetLexBound, "BYLEX"), loose: equalScores(1)},
		{name: "ZRANGESTORE", weight: 4, args: zsetInto(zsetRangeArgs((*random).index))},
		{name: "ZRANGESTORE", weight: 4, args: zsetInto(zsetRangeArgs(zsetScoreBound, "BYSCORE"))},
		{name: "ZRANGESTORE", weight: 2, args: zsetInto(zsetRangeArgs(zsetLexBound, "BYLEX")), loose: equalScores(2)},
		{name: "ZREVRANGE", weight: 5, args: zsetRangeArgs((*random).index), loose: unsignedZero},
		{name: "ZRANGEBYSCORE", weight: 8, args: zsetRangeArgs(zsetScoreBound), loose: unsignedZero},
		{name: "ZREVRANGEBYSCORE", weight: 8, args: zsetRangeArgs(zsetScoreBound), loose: unsignedZero},
		{name: "ZRANGEBYLEX", weight: 2, args: zsetRangeArgs(zsetLexBound), loose: equalScores(1)},
		{name: "ZREVRANGEBYLEX", weight: 2, args: zsetRangeArgs(zsetLexBound), loose: equalScores(1)},
		{name: "ZREMRANGEBYRANK", weight: 4, args: zsetArgs((*random).index, (*random).index)},
		{name: "ZREMRANGEBYSCORE", weight: 4, args: zsetArgs(zsetScoreBound, zsetScoreBound)},
		{name: "ZREMRANGEBYLEX", weight: 2, args: zsetArgs(zsetLexBound, zsetLexBound), loose: equalScores(1)},
		{name: "ZPOPMIN", weight: 4, args: zpopArgs, loose: unsignedZero},
		{name: "ZPOPMAX", weight: 4, args: zpopArgs, loose: unsignedZero},
		{name: "ZMPOP", weight: 6, args: zmpopArgs, loose: unsignedZero},
		{name: "BZPOPMIN", weight: 3, args: bzpopArgs, loose: zsetFed(-2)},
		{name: "BZPOPMAX", weight: 3, args: bzpopArgs, loose: zsetFed(-2)},
		{name: "BZMPOP", weight: 4, args: func(d *random) []string { return append(list(zsetTimeout(d)), zmpopArgs(d)...) }, loose: zsetFed(3)},
		{name: "ZUNION", weight: 8, args: zsetCombineArgs, loose: unsignedZero},
		{name: "ZINTER", weight: 8, args: zsetCombineArgs, loose: unsignedZero},
		{name: "ZDIFF", weight: 8, args: zsetCombineArgs, loose: unsignedZero},
		{name: "ZINTERCARD", weight: 8, args: zsetCombineArgs},
		{name: "ZUNIONSTORE", weight: 6, args: zsetInto(zsetCombineArgs)},
		{name: "ZINTERSTORE", weight: 4, args: zsetInto(zsetCombineArgs)},
		{name: "ZDIFFSTORE", weight: 4, args: zsetInto(zsetCombineArgs)},
		{name: "ZRANDMEMBER", weight: 8, args: zrandmemberArgs, loose: sameShape},
		{name: "ZSCAN", weight: 8, args: zscanArgs, loose: zsetWholeScan},
	})
}

// unsignedZero takes -0 for 0. Redis keeps the sign of a score of zero in a large
// sorted set but not in a small one; Yore never does.
var unsignedZero = &comparison{name: "unsigned-zero", same: sameButForZero}

func sameButForZero(redis, yore wiretest.Reply) bool {
	zero := func(r wiretest.Reply) bool { return r.Text == "0" || r.Text == "-0" }
	return redis.Kind == yore.Kind && (redis.Text == yore.Text || zero(redis) && zero(yore)) &&
		slices.EqualFunc(redis.Elems, yore.Elems, sameButForZero)
}

var zsetWholeScan = &comparison{name: "whole-scan", ask: wholeScan(2, 2).ask, same: sameButForZero}

// equalScores first zeroes the scores of the key at the given place, because a
// range of names is undefined otherwise.
func equalScores(keyAt int) *comparison {
	return &comparison{name: "equal-scores", same: sameButForZero, ask: func(p peer, args []string) wiretest.Reply {
		if keyAt < len(args) && p.do("TYPE", args[keyAt]).Text == "zset" {
			p.do("ZUNIONSTORE", args[keyAt], "1", args[keyAt], "WEIGHTS", "0")
		}
		return p.do(args...)
	}}
}

// zsetFed is listFed for a sorted set.
func zsetFed(at int) *comparison {
	return &comparison{name: "fed-first", same: sameButForZero, ask: func(p peer, args []string) wiretest.Reply {
		p.do("ZADD", args[(at+len(args))%len(args)], "0", "fed")
		return p.do(args...)
	}}
}

func zsetMember(d *random) string {
	switch n := d.IntN(100); {
	case n == 0:
		return strings.Repeat("b", 63+d.IntN(4))
	case n < 10:
		return d.pick("1", "-7", "\x00\xff", "m"+d.between(0, 300))
	}
	return d.text("abc", 2)
}

func zsetScore(d *random) string {
	switch n := d.IntN(10); {
	case n == 0:
		return d.pick("inf", "-inf", "1e18", "9007199254740993")
	case n < 3:
		return d.float()
	}
	return d.between(-5, 5)
}

func zsetScoreBound(d *random) string {
	if d.chance(30) {
		return d.pick("-inf", "+inf", "(", "( 2", "1\x00x")
	}
	return d.pick("", "", "(") + zsetScore(d)
}

func zsetLexBound(d *random) string {
	if d.chance(30) {
		return d.pick("-", "+", "-", "+", "+a", "a")
	}
	return d.pick("[", "(") + zsetMember(d)
}

func zsetTimeout(d *random) string { return d.pick("0", "0.5", "10", "10", "-1", "soon") }

// zsetArgs draws a key and then each of parts.
func zsetArgs(parts ...func(*random) string) func(*random) []string {
	return func(d *random) []string {
		args := oneKey(d)
		for _, part := range parts {
			args = append(args, part(d))
		}
		return args
	}
}

func zsetInto(rest func(*random) []string) func(*random) []string {
	return func(d *random) []string { return append(oneKey(d), rest(d)...) }
}

func zaddArgs(d *random) []string {
	return slices.Concat(oneKey(d),
		d.options(d.IntN(4), list("NX"), list("XX"), list("GT"), list("LT"), list("CH"), list("INCR")),
		d.repeat(1, 1+d.IntN(5), func(d *random) []string { return list(zsetScore(d), zsetMember(d)) }))
}

func zsetManyArgs(d *random) []string {
	return append(oneKey(d), d.repeat(100, 250, func(d *random) []string {
		return list(d.between(-20, 20), "m"+d.between(0, 300))
	})...)
}

func zsetRangeArgs(end func(*random) string, by ...string) func(*random) []string {
	return func(d *random) []string {
		return slices.Concat(list(d.key(), end(d), end(d)), by,
			d.options(3, list("REV"), list("WITHSCORES"), list("LIMIT", d.between(-1, 3), d.index())))
	}
}

func zpopArgs(d *random) []string {
	return append(oneKey(d), d.repeat(0, 1, func(d *random) []string { return list(d.index()) })...)
}

func bzpopArgs(d *random) []string { return append(someKeys(d), zsetTimeout(d)) }

func zmpopArgs(d *random) []string {
	keys := someKeys(d)
	return slices.Concat(list(strconv.Itoa(len(keys))), keys, list(d.word("MIN", "MAX")), d.options(2, list("COUNT", d.between(0, 4))))
}

func zsetCombineArgs(d *random) []string {
	keys, weights := someKeys(d), list("WEIGHTS")
	for range keys {
		weights = append(weights, zsetScore(d))
	}
	return slices.Concat(list(strconv.Itoa(len(keys))), keys, d.options(d.IntN(4),
		weights, list("AGGREGATE", d.word("SUM", "MIN", "MAX")), list("WITHSCORES"), list("LIMIT", d.between(-1, 3))))
}

func zrandmemberArgs(d *random) []string {
	args := list(d.key(), d.between(-8, 8), d.word("WITHSCORES"))
	if d.chance(20) {
		args[1] = d.between(-300, 300)
	}
	return args[:1+d.IntN(3)]
}

func zscanArgs(d *random) []string {
	return append(list(d.key(), "0"), d.options(2, list("MATCH", d.pattern()), list("COUNT", d.between(0, 40)))...)
}
