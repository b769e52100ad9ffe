package command

const (
	zsetLimitSyntax   = "[LIMIT offset count]"
	zsetRangeSyntax   = "start stop [BYSCORE | BYLEX] [REV] " + zsetLimitSyntax
	zsetKeysSyntax    = "numkeys key [key ...]"
	zsetCombineSyntax = zsetKeysSyntax + " [WEIGHTS weight:double [weight:double ...]] [AGGREGATE <SUM | MIN | MAX>]"
	zsetMPopSyntax    = zsetKeysSyntax + " <MIN | MAX> [COUNT count]"
)

var (
	zsetSources       = []keySpec{{use: reads, at: 1, counted: true}}
	zsetStoredSources = []keySpec{{use: overwrites, at: 1}, {use: reads, at: 2, counted: true}}
	zsetAwaited       = []keySpec{{use: takes, at: 1, last: -2}}
)

var zsetFamily = family{title: "Sorted sets", group: "sorted-set", acl: aclSortedSet, commands: []command{
	{
		name: "zadd", arity: -4, element: 3, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyUpdate), since: "1.2.0", run: zadd,
		event:   zsetEvent("zadd"),
		syntax:  "key [NX | XX] [GT | LT] [CH] [INCR] score:double member [score:double member ...]",
		summary: "Add members or change their scores, if the conditions are met.",
	},
	{
		name: "zincrby", arity: 4, element: 3, flags: write | denyOOM | fast, keys: oneKey(modifies), since: "1.2.0", run: zincrby,
		event:  zsetEvent("zincr"),
		syntax: "key increment:double member", summary: "Add to a member's score.",
	},
	{
		name: "zrem", arity: -3, element: 2, flags: write | fast, keys: oneKey(keyRW | keyDelete), since: "1.2.0", run: zrem,
		event:  zsetEvent("zrem"),
		syntax: "key member [member ...]", summary: "Remove members.",
	},
	{
		name: "zcard", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), since: "1.2.0", run: zcard,
		syntax: "key", summary: "Count the members.",
	},
	{
		name: "zscore", arity: 3, element: 2, flags: readOnly | fast, keys: oneKey(reads), since: "1.2.0", run: zscore,
		syntax: "key member", summary: "Read a member's score.",
	},
	{
		name: "zmscore", arity: -3, flags: readOnly | fast, keys: oneKey(reads), since: "6.2.0", run: zmscore,
		syntax: "key member [member ...]", summary: "Read several members' scores.",
	},
	{
		name: "zrank", arity: -3, element: 2, flags: readOnly | fast, keys: oneKey(reads), since: "2.0.0", run: zsetRank(zsetUp),
		syntax: "key member [WITHSCORE]", summary: "Count the members that come before one.",
	},
	{
		name: "zrevrank", arity: -3, flags: readOnly | fast, keys: oneKey(reads), since: "2.0.0", run: zsetRank(zsetDown),
		syntax: "key member [WITHSCORE]", summary: "Count the members that come after one.",
	},
	{
		name: "zcount", arity: 4, flags: readOnly | fast, keys: oneKey(reads), since: "2.0.0", run: zsetCount(zsetByScore),
		syntax: "key min:double max:double", summary: "Count the members in a range of scores.",
	},
	{
		name: "zlexcount", arity: 4, flags: readOnly | fast, keys: oneKey(reads), since: "2.8.9", run: zsetCount(zsetByLex),
		syntax: "key min max", summary: "Count the members in a range of names, where all scores are equal.",
	},
	{
		name: "zrange", arity: -4, flags: readOnly, keys: oneKey(reads), since: "1.2.0", run: zsetRead(zsetQuery{open: true}),
		syntax:  "key " + zsetRangeSyntax + " [WITHSCORES]",
		summary: "Read a range of ranks, scores or names, in either direction.",
	},
	{
		name: "zrangestore", arity: -5, flags: write | denyOOM, keys: twoKeys(overwrites, reads), since: "6.2.0",
		event:  zsetEvent("zrangestore").withMisses(),
		run:    zrangestore,
		syntax: "destination:key source:key " + zsetRangeSyntax, summary: "Store what ZRANGE would return.",
	},
	{
		name: "zrevrange", arity: -4, flags: readOnly, keys: oneKey(reads), since: "1.2.0",
		run:     zsetRead(zsetQuery{reverse: true}),
		syntax:  "key start:integer stop:integer [WITHSCORES]",
		summary: "Read a range of ranks, counted from the highest score.",
	},
	{
		name: "zrangebyscore", arity: -4, flags: readOnly, keys: oneKey(reads), since: "1.0.5",
		run:     zsetRead(zsetQuery{by: zsetByScore}),
		syntax:  "key min:double max:double [WITHSCORES] " + zsetLimitSyntax,
		summary: "Read a range of scores, lowest first.",
	},
	{
		name: "zrevrangebyscore", arity: -4, flags: readOnly, keys: oneKey(reads), since: "2.2.0",
		run:     zsetRead(zsetQuery{by: zsetByScore, reverse: true}),
		syntax:  "key max:double min:double [WITHSCORES] " + zsetLimitSyntax,
		summary: "Read a range of scores, highest first.",
	},
	{
		name: "zrangebylex", arity: -4, flags: readOnly, keys: oneKey(reads), since: "2.8.9",
		run:    zsetRead(zsetQuery{by: zsetByLex}),
		syntax: "key min max " + zsetLimitSyntax, summary: "Read a range of names, where all scores are equal.",
	},
	{
		name: "zrevrangebylex", arity: -4, flags: readOnly, keys: oneKey(reads), since: "2.8.9",
		run:    zsetRead(zsetQuery{by: zsetByLex, reverse: true}),
		syntax: "key max min " + zsetLimitSyntax, summary: "Read a range of names backwards, where all scores are equal.",
	},
	{
		name: "zremrangebyrank", arity: 4, flags: write, keys: oneKey(keyRW | keyDelete), since: "2.0.0",
		event:  zsetEvent("zremrangebyrank"),
		run:    zsetTrim(zsetByRank),
		syntax: "key start:integer stop:integer", summary: "Remove a range of ranks.",
	},
	{
		name: "zremrangebyscore", arity: 4, flags: write, keys: oneKey(keyRW | keyDelete), since: "1.2.0",
		event:  zsetEvent("zremrangebyscore"),
		run:    zsetTrim(zsetByScore),
		syntax: "key min:double max:double", summary: "Remove a range of scores.",
	},
	{
		name: "zremrangebylex", arity: 4, flags: write, keys: oneKey(keyRW | keyDelete), since: "2.8.9",
		event:  zsetEvent("zremrangebylex"),
		run:    zsetTrim(zsetByLex),
		syntax: "key min max", summary: "Remove a range of names, where all scores are equal.",
	},
	{
		name: "zpopmin", arity: -2, flags: write | fast, keys: oneKey(takes), since: "5.0.0", run: zsetPop(zsetUp),
		event:  zsetEvent("zpopmin"),
		syntax: "key [count]", summary: "Take the members with the lowest scores.",
	},
	{
		name: "zpopmax", arity: -2, flags: write | fast, keys: oneKey(takes), since: "5.0.0", run: zsetPop(zsetDown),
		event:  zsetEvent("zpopmax"),
		syntax: "key [count]", summary: "Take the members with the highest scores.",
	},
	{
		name: "zmpop", arity: -4, flags: write, keys: []keySpec{{use: takes, at: 1, counted: true}}, since: "7.0.0",
		event:  zsetEvent("zpopmin"),
		run:    zmpop,
		syntax: zsetMPopSyntax, summary: "Take members from one end of the first sorted set that exists.",
	},
	{
		name: "bzpopmin", arity: -3, flags: write | noScript | blocking | fast, keys: zsetAwaited, since: "5.0.0",
		event:   zsetEvent("zpopmin"),
		run:     zsetPopOrWait(zsetUp),
		syntax:  "key [key ...] timeout:double",
		summary: "Take the lowest member of the first sorted set that exists, or wait for one.",
	},
	{
		name: "bzpopmax", arity: -3, flags: write | noScript | blocking | fast, keys: zsetAwaited, since: "5.0.0",
		event:   zsetEvent("zpopmax"),
		run:     zsetPopOrWait(zsetDown),
		syntax:  "key [key ...] timeout:double",
		summary: "Take the highest member of the first sorted set that exists, or wait for one.",
	},
	{
		name: "bzmpop", arity: -5, flags: write | blocking, keys: []keySpec{{use: takes, at: 2, counted: true}}, since: "7.0.0",
		event:  zsetEvent("zpopmin"),
		run:    bzmpop,
		syntax: "timeout:double " + zsetMPopSyntax, summary: "Do as ZMPOP does, or wait until that is possible.",
	},
	{
		name: "zunion", arity: -3, flags: readOnly, keys: zsetSources, since: "6.2.0", run: zsetCombine(zsetUnion),
		syntax:  zsetCombineSyntax + " [WITHSCORES]",
		summary: "Read the members that are in any of several sets or sorted sets.",
	},
	{
		name: "zinter", arity: -3, flags: readOnly, keys: zsetSources, since: "6.2.0", run: zsetCombine(zsetInter),
		syntax:  zsetCombineSyntax + " [WITHSCORES]",
		summary: "Read the members that are in all of several sets or sorted sets.",
	},
	{
		name: "zdiff", arity: -3, flags: readOnly, keys: zsetSources, since: "6.2.0", run: zsetCombine(zsetDiff),
		syntax:  zsetKeysSyntax + " [WITHSCORES]",
		summary: "Read the members of the first set or sorted set that are in none of the others.",
	},
	{
		name: "zunionstore", arity: -4, flags: write | denyOOM, keys: zsetStoredSources, since: "2.0.0",
		event:  zsetEvent("zunionstore").withMisses(),
		run:    zsetCombineInto(zsetUnion),
		syntax: "destination:key " + zsetCombineSyntax, summary: "Store what ZUNION would return.",
	},
	{
		name: "zinterstore", arity: -4, flags: write | denyOOM, keys: zsetStoredSources, since: "2.0.0",
		event:  zsetEvent("zinterstore").withMisses(),
		run:    zsetCombineInto(zsetInter),
		syntax: "destination:key " + zsetCombineSyntax, summary: "Store what ZINTER would return.",
	},
	{
		name: "zdiffstore", arity: -4, flags: write | denyOOM, keys: zsetStoredSources, since: "6.2.0",
		event:  zsetEvent("zdiffstore").withMisses(),
		run:    zsetCombineInto(zsetDiff),
		syntax: "destination:key " + zsetKeysSyntax, summary: "Store what ZDIFF would return.",
	},
	{
		name: "zintercard", arity: -3, flags: readOnly, keys: zsetSources, since: "7.0.0", run: zintercard,
		syntax: zsetKeysSyntax + " [LIMIT limit:integer]", summary: "Count what ZINTER would return, up to a limit.",
	},
	{
		name: "zrandmember", arity: -2, flags: readOnly, keys: oneKey(reads), since: "6.2.0", tips: tipVaries,
		run:    zrandmember,
		syntax: "key [count [WITHSCORES]]", summary: "Draw members at random. A negative count allows repeats.",
	},
	{
		name: "zscan", arity: -3, flags: readOnly, keys: oneKey(reads), since: "2.8.0", tips: tipVaries, run: zscan,
		syntax: elementScanSyntax, summary: "Read members and scores a page at a time.",
	},
}}
