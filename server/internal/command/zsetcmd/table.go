package zsetcmd

import "github.com/yoredb/yore/server/internal/command"

const (
	zsetLimitSyntax   = "[LIMIT offset count]"
	zsetRangeSyntax   = "start stop [BYSCORE | BYLEX] [REV] " + zsetLimitSyntax
	zsetKeysSyntax    = "numkeys key [key ...]"
	zsetCombineSyntax = zsetKeysSyntax + " [WEIGHTS weight:double [weight:double ...]] [AGGREGATE <SUM | MIN | MAX>]"
	zsetMPopSyntax    = zsetKeysSyntax + " <MIN | MAX> [COUNT count]"
)

var (
	zsetSources       = []command.KeySpec{{Use: command.Reads, At: 1, Counted: true}}
	zsetStoredSources = []command.KeySpec{{Use: command.Overwrites, At: 1}, {Use: command.Reads, At: 2, Counted: true}}
	zsetAwaited       = []command.KeySpec{{Use: command.Takes, At: 1, Last: -2}}
)

// SortedSetFamily holds the commands on sorted sets.
var SortedSetFamily = command.Family{Title: "Sorted sets", Group: "sorted-set", ACL: command.ACLSortedSet, Commands: []command.Command{
	{
		Name: "zadd", Arity: -4, Since: "1.2.0", Run: zadd,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Element: 3, Event: command.ZSetEvent("zadd"),
		Syntax:  "key [NX | XX] [GT | LT] [CH] [INCR] score:double member [score:double member ...]",
		Summary: "Add members or change their scores, if the conditions are met.",
	},
	{
		Name: "zincrby", Arity: 4, Since: "1.2.0", Run: zincrby,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Element: 3, Event: command.ZSetEvent("zincr"),
		Syntax: "key increment:double member", Summary: "Add to a member's score.",
	},
	{
		Name: "zrem", Arity: -3, Since: "1.2.0", Run: zrem,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Element: 2, Event: command.ZSetEvent("zrem"),
		Syntax: "key member [member ...]", Summary: "Remove members.",
	},
	{
		Name: "zcard", Arity: 2, Since: "1.2.0", Run: zcard,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count the members.",
	},
	{
		Name: "zscore", Arity: 3, Since: "1.2.0", Run: zscore,
		Flags: command.ReadOnly | command.Fast,
		Keys:  command.OneKey(command.Reads), Element: 2,
		Syntax: "key member", Summary: "Read a member's score.",
	},
	{
		Name: "zmscore", Arity: -3, Since: "6.2.0", Run: zmscore,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key member [member ...]", Summary: "Read several members' scores.",
	},
	{
		Name: "zrank", Arity: -3, Since: "2.0.0", Run: zsetRank(zsetUp),
		Flags: command.ReadOnly | command.Fast,
		Keys:  command.OneKey(command.Reads), Element: 2,
		Syntax: "key member [WITHSCORE]", Summary: "Count the members that come before one.",
	},
	{
		Name: "zrevrank", Arity: -3, Since: "2.0.0", Run: zsetRank(zsetDown),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key member [WITHSCORE]", Summary: "Count the members that come after one.",
	},
	{
		Name: "zcount", Arity: 4, Since: "2.0.0", Run: zsetCount(zsetByScore),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key min:double max:double", Summary: "Count the members in a range of scores.",
	},
	{
		Name: "zlexcount", Arity: 4, Since: "2.8.9", Run: zsetCount(zsetByLex),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key min max", Summary: "Count the members in a range of names, where all scores are equal.",
	},
	{
		Name: "zrange", Arity: -4, Since: "1.2.0", Run: zsetRead(zsetQuery{open: true}),
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key " + zsetRangeSyntax + " [WITHSCORES]",
		Summary: "Read a range of ranks, scores or names, in either direction.",
	},
	{
		Name: "zrangestore", Arity: -5, Since: "6.2.0", Run: zrangestore,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.TwoKeys(command.Overwrites, command.Reads), Event: command.ZSetEvent("zrangestore").WithMisses(),
		Syntax: "destination:key source:key " + zsetRangeSyntax, Summary: "Store what ZRANGE would return.",
	},
	{
		Name: "zrevrange", Arity: -4, Since: "1.2.0", Run: zsetRead(zsetQuery{reverse: true}),
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key start:integer stop:integer [WITHSCORES]",
		Summary: "Read a range of ranks, counted from the highest score.",
	},
	{
		Name: "zrangebyscore", Arity: -4, Since: "1.0.5", Run: zsetRead(zsetQuery{by: zsetByScore}),
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key min:double max:double [WITHSCORES] " + zsetLimitSyntax,
		Summary: "Read a range of scores, lowest first.",
	},
	{
		Name: "zrevrangebyscore", Arity: -4, Since: "2.2.0", Run: zsetRead(zsetQuery{by: zsetByScore, reverse: true}),
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key max:double min:double [WITHSCORES] " + zsetLimitSyntax,
		Summary: "Read a range of scores, highest first.",
	},
	{
		Name: "zrangebylex", Arity: -4, Since: "2.8.9", Run: zsetRead(zsetQuery{by: zsetByLex}),
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key min max " + zsetLimitSyntax, Summary: "Read a range of names, where all scores are equal.",
	},
	{
		Name: "zrevrangebylex", Arity: -4, Since: "2.8.9", Run: zsetRead(zsetQuery{by: zsetByLex, reverse: true}),
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key max min " + zsetLimitSyntax, Summary: "Read a range of names backwards, where all scores are equal.",
	},
	{
		Name: "zremrangebyrank", Arity: 4, Since: "2.0.0", Run: zsetTrim(zsetByRank),
		Flags: command.Write,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.ZSetEvent("zremrangebyrank"),
		Syntax: "key start:integer stop:integer", Summary: "Remove a range of ranks.",
	},
	{
		Name: "zremrangebyscore", Arity: 4, Since: "1.2.0", Run: zsetTrim(zsetByScore),
		Flags: command.Write,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.ZSetEvent("zremrangebyscore"),
		Syntax: "key min:double max:double", Summary: "Remove a range of scores.",
	},
	{
		Name: "zremrangebylex", Arity: 4, Since: "2.8.9", Run: zsetTrim(zsetByLex),
		Flags: command.Write,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.ZSetEvent("zremrangebylex"),
		Syntax: "key min max", Summary: "Remove a range of names, where all scores are equal.",
	},
	{
		Name: "zpopmin", Arity: -2, Since: "5.0.0", Run: zsetPop(zsetUp),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.ZSetEvent("zpopmin"),
		Syntax: "key [count]", Summary: "Take the members with the lowest scores.",
	},
	{
		Name: "zpopmax", Arity: -2, Since: "5.0.0", Run: zsetPop(zsetDown),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.ZSetEvent("zpopmax"),
		Syntax: "key [count]", Summary: "Take the members with the highest scores.",
	},
	{
		Name: "zmpop", Arity: -4, Since: "7.0.0", Run: zmpop,
		Flags: command.Write,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 1, Counted: true}}, Event: command.ZSetEvent("zpopmin"),
		Syntax: zsetMPopSyntax, Summary: "Take members from one end of the first sorted set that exists.",
	},
	{
		Name: "bzpopmin", Arity: -3, Since: "5.0.0", Run: zsetPopOrWait(zsetUp),
		Flags: command.Write | command.NoScript | command.Blocking | command.Fast,
		Keys:  zsetAwaited, Event: command.ZSetEvent("zpopmin"),
		Syntax:  "key [key ...] timeout:double",
		Summary: "Take the lowest member of the first sorted set that exists, or wait for one.",
	},
	{
		Name: "bzpopmax", Arity: -3, Since: "5.0.0", Run: zsetPopOrWait(zsetDown),
		Flags: command.Write | command.NoScript | command.Blocking | command.Fast,
		Keys:  zsetAwaited, Event: command.ZSetEvent("zpopmax"),
		Syntax:  "key [key ...] timeout:double",
		Summary: "Take the highest member of the first sorted set that exists, or wait for one.",
	},
	{
		Name: "bzmpop", Arity: -5, Since: "7.0.0", Run: bzmpop,
		Flags: command.Write | command.Blocking,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 2, Counted: true}}, Event: command.ZSetEvent("zpopmin"),
		Syntax: "timeout:double " + zsetMPopSyntax, Summary: "Do as ZMPOP does, or wait until that is possible.",
	},
	{
		Name: "zunion", Arity: -3, Since: "6.2.0", Run: zsetCombine(zsetUnion),
		Flags:   command.ReadOnly,
		Keys:    zsetSources,
		Syntax:  zsetCombineSyntax + " [WITHSCORES]",
		Summary: "Read the members that are in any of several sets or sorted sets.",
	},
	{
		Name: "zinter", Arity: -3, Since: "6.2.0", Run: zsetCombine(zsetInter),
		Flags:   command.ReadOnly,
		Keys:    zsetSources,
		Syntax:  zsetCombineSyntax + " [WITHSCORES]",
		Summary: "Read the members that are in all of several sets or sorted sets.",
	},
	{
		Name: "zdiff", Arity: -3, Since: "6.2.0", Run: zsetCombine(zsetDiff),
		Flags:   command.ReadOnly,
		Keys:    zsetSources,
		Syntax:  zsetKeysSyntax + " [WITHSCORES]",
		Summary: "Read the members of the first set or sorted set that are in none of the others.",
	},
	{
		Name: "zunionstore", Arity: -4, Since: "2.0.0", Run: zsetCombineInto(zsetUnion),
		Flags: command.Write | command.DenyOOM,
		Keys:  zsetStoredSources, Event: command.ZSetEvent("zunionstore").WithMisses(),
		Syntax: "destination:key " + zsetCombineSyntax, Summary: "Store what ZUNION would return.",
	},
	{
		Name: "zinterstore", Arity: -4, Since: "2.0.0", Run: zsetCombineInto(zsetInter),
		Flags: command.Write | command.DenyOOM,
		Keys:  zsetStoredSources, Event: command.ZSetEvent("zinterstore").WithMisses(),
		Syntax: "destination:key " + zsetCombineSyntax, Summary: "Store what ZINTER would return.",
	},
	{
		Name: "zdiffstore", Arity: -4, Since: "6.2.0", Run: zsetCombineInto(zsetDiff),
		Flags: command.Write | command.DenyOOM,
		Keys:  zsetStoredSources, Event: command.ZSetEvent("zdiffstore").WithMisses(),
		Syntax: "destination:key " + zsetKeysSyntax, Summary: "Store what ZDIFF would return.",
	},
	{
		Name: "zintercard", Arity: -3, Since: "7.0.0", Run: zintercard,
		Flags:  command.ReadOnly,
		Keys:   zsetSources,
		Syntax: zsetKeysSyntax + " [LIMIT limit:integer]", Summary: "Count what ZINTER would return, up to a limit.",
	},
	{
		Name: "zrandmember", Arity: -2, Since: "6.2.0", Run: zrandmember,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key [count [WITHSCORES]]", Summary: "Draw members at random. A negative count allows repeats.",
	},
	{
		Name: "zscan", Arity: -3, Since: "2.8.0", Run: zscan,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: command.ElementScanSyntax + " [NOSCORES]", Summary: "Read members and scores a page at a time.",
	},
}}
