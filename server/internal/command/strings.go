package command

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

const deadlineSyntax = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"

var stringFamily = family{title: "Strings", group: "string", acl: aclString, commands: []command{
	{
		name: "get", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: get, since: "1.0.0",
		syntax: "key", summary: "Read a string.",
	},
	{
		name: "set", arity: -3, flags: write | denyOOM, run: setString, since: "1.0.0",
		event: stringEvent("set"),
		keys:  oneKey(modifies | keyVariable), locate: locateSetKey,
		syntax:  "key value [NX | XX | " + comparisonSyntax + "] [GET] [" + deadlineSyntax + " | KEEPTTL]",
		summary: "Write a string over whatever the key holds, if the condition is met.",
	},
	{
		name: "setnx", arity: 3, flags: write | denyOOM | fast, keys: oneKey(creates), run: msetnx, since: "1.0.0",
		event:  stringEvent("set"),
		syntax: "key value", summary: "Write a string unless the key exists.",
	},
	{
		name: "setex", arity: 4, flags: write | denyOOM, keys: oneKey(overwrites), run: setFor(inSeconds), since: "2.0.0",
		event:  stringEvent("set"),
		syntax: "key seconds value", summary: "Write a string that lasts some seconds.",
	},
	{
		name: "psetex", arity: 4, flags: write | denyOOM, keys: oneKey(overwrites), run: setFor(inMillis), since: "2.6.0",
		event:  stringEvent("set"),
		syntax: "key milliseconds value", summary: "Write a string that lasts some milliseconds.",
	},
	{
		name: "getset", arity: 3, flags: write | denyOOM | fast, keys: oneKey(modifies), run: getset, since: "1.0.0",
		event:  stringEvent("set").withMisses(),
		syntax: "key value", summary: "Write a string and return the one that it replaces.",
	},
	{
		name: "getex", arity: -2, flags: write | fast, keys: oneKey(modifies), run: getex, since: "6.2.0",
		event:  onlyMisses,
		syntax: "key [" + deadlineSyntax + " | PERSIST]", summary: "Read a string and change its TTL.",
	},
	{
		name: "getdel", arity: 2, flags: write | fast, keys: oneKey(takes), run: getdel, since: "6.2.0",
		event:  onlyMisses,
		syntax: "key", summary: "Read a string and delete it.",
	},
	{
		name: "mget", arity: -2, flags: readOnly | fast, keys: everyKey(reads, 1), run: mget, since: "1.0.0", tips: tipSplit,
		syntax: "key [key ...]", summary: "Read several strings at one moment.",
	},
	{
		name: "mset", arity: -3, flags: write | denyOOM, keys: everyKey(overwrites, 2), run: mset, since: "1.0.1",
		event:  stringEvent("set"),
		tips:   tipSplit + tipAllSucceeded,
		syntax: "key value [key value ...]", summary: "Write several strings in one commit.",
	},
	{
		name: "msetnx", arity: -3, flags: write | denyOOM, keys: everyKey(creates, 2), run: msetnx, since: "1.0.1",
		event:  stringEvent("set"),
		tips:   tipSplit + " response_policy:agg_min",
		syntax: "key value [key value ...]", summary: "Write several strings unless any of the keys exists.",
	},
	{
		name: "msetex", arity: -4, flags: write | denyOOM, run: msetex, since: "8.4.0",
		event: stringEvent("set"),
		keys:  []keySpec{{use: overwrites, at: 1, counted: true, step: 2}}, tips: tipSplit + tipAllSucceeded,
		syntax:  "numkeys key value [key value ...] [NX | XX] [" + deadlineSyntax + " | KEEPTTL]",
		summary: "Write several strings with one TTL, if the condition holds for them all.",
	},
	{
		name: "incr", arity: 2, flags: write | denyOOM | fast, keys: oneKey(modifies), run: incr, since: "1.0.0",
		event:  stringEvent("incrby"),
		syntax: "key", summary: "Add one to an integer.",
	},
	{
		name: "decr", arity: 2, flags: write | denyOOM | fast, keys: oneKey(modifies), run: decr, since: "1.0.0",
		event:  stringEvent("incrby"),
		syntax: "key", summary: "Take one from an integer.",
	},
	{
		name: "incrby", arity: 3, flags: write | denyOOM | fast, keys: oneKey(modifies), run: incrby, since: "1.0.0",
		event:  stringEvent("incrby"),
		syntax: "key increment:integer", summary: "Add to an integer.",
	},
	{
		name: "decrby", arity: 3, flags: write | denyOOM | fast, keys: oneKey(modifies), run: decrby, since: "1.0.0",
		event:  stringEvent("incrby"),
		syntax: "key decrement:integer", summary: "Take from an integer.",
	},
	{
		name: "incrbyfloat", arity: 3, flags: write | denyOOM | fast, keys: oneKey(modifies), run: incrbyfloat, since: "2.6.0",
		event:  stringEvent("incrbyfloat"),
		syntax: "key increment:double", summary: "Add to a decimal number.",
	},
	{
		name: "append", arity: 3, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyInsert), run: appendString, since: "2.0.0",
		event:  stringEvent("append"),
		syntax: "key value", summary: "Add bytes to the end of a string.",
	},
	{
		name: "strlen", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: strlen, since: "2.2.0",
		syntax: "key", summary: "Count the bytes of a string.",
	},
	{
		name: "getrange", arity: 4, flags: readOnly, keys: oneKey(reads), run: getrange, since: "2.4.0",
		syntax: "key start:integer end:integer", summary: "Read part of a string. Negative positions count from its end.",
	},
	{
		name: "substr", arity: 4, flags: readOnly, keys: oneKey(reads), run: getrange, since: "1.0.0",
		syntax: "key start:integer end:integer", summary: "The old name of GETRANGE.",
	},
	{
		name: "setrange", arity: 4, flags: write | denyOOM, keys: oneKey(keyRW | keyUpdate), run: setrange, since: "2.2.0",
		event:  stringEvent("setrange"),
		syntax: "key offset value", summary: "Overwrite part of a string, padding it with zero bytes if it is too short.",
	},
	{
		name: "lcs", arity: -3, flags: readOnly, keys: []keySpec{{use: reads, at: 1, last: 1}}, run: lcs, since: "7.0.0",
		syntax:  "key1:key key2:key [LEN] [IDX] [MINMATCHLEN length:integer] [WITHMATCHLEN]",
		summary: "Find the longest common subsequence of two strings whose lengths multiply to less than 2^27.",
	},
	{
		name: "digest", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: digest, since: "8.4.0",
		syntax: "key", summary: "Hash a string with XXH3, as 16 hexadecimal digits for IFDEQ and IFDNE.",
	},
	{
		name: "delex", arity: -2, flags: write | fast, keys: oneKey(keyRW | keyDelete), run: delex, since: "8.4.0",
		syntax: "key [" + comparisonSyntax + "]", summary: "Delete a key if its string meets the condition.",
	},
	{
		name: "delifeq", arity: 3, flags: write | fast, keys: oneKey(takes), run: delifeq,
		syntax: "key value", summary: "Delete a string if it has this value, as in Valkey.",
	},
}}

func get(c *Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	c.bulkOrNull(value, found)
	return err
}

func getdel(c *Call, args [][]byte) error {
	if err := get(c, args); err != nil {
		return err
	}
	c.Tx.Delete(args[0])
	return nil
}

// mget answers null for a key of another type.
func mget(c *Call, args [][]byte) error {
	c.Out.Array(len(args))
	for _, key := range args {
		value, found, _ := c.Tx.Get(key)
		c.bulkOrNull(value, found)
	}
	return nil
}

func strlen(c *Call, args [][]byte) error {
	value, _, err := c.Tx.Get(args[0])
	c.Out.Int(int64(len(value)))
	return err
}

func incr(c *Call, args [][]byte) error { return addToInteger(c, args[0], 1) }
func decr(c *Call, args [][]byte) error { return addToInteger(c, args[0], -1) }

func incrby(c *Call, args [][]byte) error {
	by, err := parseInt(args[1])
	if err != nil {
		return err
	}
	return addToInteger(c, args[0], by)
}

func decrby(c *Call, args [][]byte) error {
	by, err := parseInt(args[1])
	if err != nil {
		return err
	}
	if by == math.MinInt64 {
		return replyError("ERR decrement would overflow")
	}
	return addToInteger(c, args[0], -by)
}

func addToInteger(c *Call, key []byte, by int64) error {
	value, found, err := c.Tx.Get(key)
	var n int64
	if found {
		n, err = parseInt(value)
	}
	if err != nil {
		return err
	}
	sum := n + by
	if (sum > n) != (by > 0) {
		return errOverflow
	}
	c.Out.Int(sum)
	_, err = c.Tx.Set(key, strconv.AppendInt(c.scratch[:0], sum, 10), kv.KeepDeadline)
	return err
}

func incrbyfloat(c *Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	if err != nil {
		return err
	}
	var n number.Extended
	by, ok := number.ParseExtended(args[1])
	if ok && found {
		n, ok = number.ParseExtended(value)
	}
	if !ok {
		return errNotFloat
	}
	sum, ok := n.Add(by)
	if !ok {
		return errNotFinite
	}
	text := sum.Append(c.scratch[:0])
	c.Out.Bulk(text)
	_, err = c.Tx.Set(args[0], text, kv.KeepDeadline)
	return err
}

func appendString(c *Call, args [][]byte) error {
	value, _, err := c.Tx.Get(args[0])
	if err != nil {
		return err
	}
	length, err := c.Tx.SetRange(args[0], int64(len(value)), args[1])
	c.Out.Int(int64(length))
	return err
}

func getrange(c *Call, args [][]byte) error {
	start, err := parseInt(args[1])
	if err != nil {
		return err
	}
	end, err := parseInt(args[2])
	if err != nil {
		return err
	}
	value, _, err := c.Tx.Get(args[0])
	c.Out.Bulk(substring(value, start, end))
	return err
}

// substring includes both ends. As in Redis, a range that lies wholly before the
// string still gives its first byte.
func substring(value []byte, start, end int64) []byte {
	if end < 0 && start < 0 && start > end {
		return nil
	}
	if start, end = clampRange(start, end, int64(len(value))); start > end {
		return nil
	}
	return value[start : end+1]
}

// clampRange turns positions in a string, which count from its end if negative,
// into offsets. The range is empty if first > last.
func clampRange(start, end, length int64) (first, last int64) {
	if start < 0 {
		start = max(start+length, 0)
	}
	if end < 0 {
		end = max(end+length, 0)
	}
	return start, min(end, length-1)
}

func setrange(c *Call, args [][]byte) error {
	offset, err := parseInt(args[1])
	switch {
	case err != nil:
		return err
	case offset < 0:
		return replyError("ERR offset is out of range")
	case len(args[2]) == 0:
		return strlen(c, args)
	}
	length, err := c.Tx.SetRange(args[0], offset, args[2])
	c.Out.Int(int64(length))
	return err
}
