package stringcmd

import (
	"cmp"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

const deadlineSyntax = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"

// StringFamily holds the commands on strings.
var StringFamily = command.Family{Title: "Strings", Group: "string", ACL: command.ACLString, Commands: []command.Command{
	{
		Name: "get", Arity: 2, Since: "1.0.0", Run: get,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key", Summary: "Read a string.",
	},
	{
		Name: "set", Arity: -3, Since: "1.0.0", Run: setString,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Modifies | command.KeyVariable), Locate: locateSetKey,
		Event:   command.StringEvent("set"),
		Syntax:  "key value [NX | XX | " + comparisonSyntax + "] [GET] [" + deadlineSyntax + " | KEEPTTL]",
		Summary: "Write a string over whatever the key holds, if the condition is met.",
	},
	{
		Name: "setnx", Arity: 3, Since: "1.0.0", Run: msetnx,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Creates), Event: command.StringEvent("set"),
		Syntax: "key value", Summary: "Write a string unless the key exists.",
	},
	{
		Name: "setex", Arity: 4, Since: "2.0.0", Run: setFor(command.InSeconds),
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Overwrites), Event: command.StringEvent("set"),
		Syntax: "key seconds value", Summary: "Write a string that lasts some seconds.",
	},
	{
		Name: "psetex", Arity: 4, Since: "2.6.0", Run: setFor(command.InMillis),
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Overwrites), Event: command.StringEvent("set"),
		Syntax: "key milliseconds value", Summary: "Write a string that lasts some milliseconds.",
	},
	{
		Name: "getset", Arity: 3, Since: "1.0.0", Run: getset,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("set").WithMisses(),
		Syntax: "key value", Summary: "Write a string and return the one that it replaces.",
	},
	{
		Name: "getex", Arity: -2, Since: "6.2.0", Run: getex,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.OnlyMisses,
		Syntax: "key [" + deadlineSyntax + " | PERSIST]", Summary: "Read a string and change its TTL.",
	},
	{
		Name: "getdel", Arity: 2, Since: "6.2.0", Run: getdel,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.OnlyMisses,
		Syntax: "key", Summary: "Read a string and delete it.",
	},
	{
		Name: "mget", Arity: -2, Since: "1.0.0", Run: mget,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.EveryKey(command.Reads, 1),
		Tips:   command.TipSplit,
		Syntax: "key [key ...]", Summary: "Read several strings at one moment.",
	},
	{
		Name: "mset", Arity: -3, Since: "1.0.1", Run: mset,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.EveryKey(command.Overwrites, 2), Event: command.StringEvent("set"),
		Tips:   command.TipSplit + command.TipAllSucceeded,
		Syntax: "key value [key value ...]", Summary: "Write several strings in one commit.",
	},
	{
		Name: "msetnx", Arity: -3, Since: "1.0.1", Run: msetnx,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.EveryKey(command.Creates, 2), Event: command.StringEvent("set"),
		Tips:   command.TipSplit + " response_policy:agg_min",
		Syntax: "key value [key value ...]", Summary: "Write several strings unless any of the keys exists.",
	},
	{
		Name: "msetex", Arity: -4, Since: "8.4.0", Run: msetex,
		Flags: command.Write | command.DenyOOM,
		Keys:  []command.KeySpec{{Use: command.Overwrites, At: 1, Counted: true, Step: 2}}, Event: command.StringEvent("set"),
		Tips:    command.TipSplit + command.TipAllSucceeded,
		Syntax:  "numkeys key value [key value ...] [NX | XX] [" + deadlineSyntax + " | KEEPTTL]",
		Summary: "Write several strings with one TTL, if the condition holds for them all.",
	},
	{
		Name: "incr", Arity: 2, Since: "1.0.0", Run: incr,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("incrby"),
		Syntax: "key", Summary: "Add one to an integer.",
	},
	{
		Name: "decr", Arity: 2, Since: "1.0.0", Run: decr,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("incrby"),
		Syntax: "key", Summary: "Take one from an integer.",
	},
	{
		Name: "incrby", Arity: 3, Since: "1.0.0", Run: incrby,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("incrby"),
		Syntax: "key increment:integer", Summary: "Add to an integer.",
	},
	{
		Name: "decrby", Arity: 3, Since: "1.0.0", Run: decrby,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("incrby"),
		Syntax: "key decrement:integer", Summary: "Take from an integer.",
	},
	{
		Name: "incrbyfloat", Arity: 3, Since: "2.6.0", Run: incrbyfloat,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("incrbyfloat"),
		Syntax: "key increment:double", Summary: "Add to a decimal number.",
	},
	{
		Name: "append", Arity: 3, Since: "2.0.0", Run: appendString,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyInsert), Event: command.StringEvent("append"),
		Syntax: "key value", Summary: "Add bytes to the end of a string.",
	},
	{
		Name: "strlen", Arity: 2, Since: "2.2.0", Run: strlen,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count the bytes of a string.",
	},
	{
		Name: "getrange", Arity: 4, Since: "2.4.0", Run: getrange,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key start:integer end:integer", Summary: "Read part of a string. Negative positions count from its end.",
	},
	{
		Name: "substr", Arity: 4, Since: "1.0.0", Run: getrange,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key start:integer end:integer", Summary: "The old name of GETRANGE.",
	},
	{
		Name: "setrange", Arity: 4, Since: "2.2.0", Run: setrange,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.StringEvent("setrange"),
		Syntax: "key offset value", Summary: "Overwrite part of a string, padding it with zero bytes if it is too short.",
	},
	{
		Name: "lcs", Arity: -3, Since: "7.0.0", Run: lcs,
		Flags:   command.ReadOnly,
		Keys:    []command.KeySpec{{Use: command.Reads, At: 1, Last: 1}},
		Syntax:  "key1:key key2:key [LEN] [IDX] [MINMATCHLEN length:integer] [WITHMATCHLEN]",
		Summary: "Find the longest common subsequence of two strings whose lengths multiply to less than 2^27.",
	},
	{
		Name: "digest", Arity: 2, Since: "8.4.0", Run: digest,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key", Summary: "Hash a string with XXH3, as 16 hexadecimal digits for IFDEQ and IFDNE.",
	},
	{
		Name: "delex", Arity: -2, Since: "8.4.0", Run: delex,
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.KeyRW | command.KeyDelete),
		Syntax: "key [" + comparisonSyntax + "]", Summary: "Delete a key if its string meets the condition.",
	},
	{
		Name: "delifeq", Arity: 3, Run: delifeq,
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.Takes),
		Syntax: "key value", Summary: "Delete a string if it has this value, as in Valkey.",
	},
}}

func get(c *command.Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	c.BulkOrNull(value, found)
	return err
}

func getdel(c *command.Call, args [][]byte) error {
	if err := cmp.Or(get(c, args), c.CheckReply()); err != nil {
		return err
	}
	c.Tx.Delete(args[0])
	return nil
}

// mget answers null for a key of another type.
func mget(c *command.Call, args [][]byte) error {
	c.Out.Array(len(args))
	c.WriteEach(len(args), func(i int) {
		value, found, _ := c.Tx.Get(args[i])
		c.BulkOrNull(value, found)
	}, func(i int) {
		meta, value := c.Tx.Inspect(args[i])
		c.BulkOrNull(value, meta.Kind == kv.String)
	})
	return nil
}

func strlen(c *command.Call, args [][]byte) error {
	value, _, err := c.Tx.Get(args[0])
	c.Out.Int(int64(len(value)))
	return err
}

func incr(c *command.Call, args [][]byte) error { return addToInteger(c, args[0], 1) }
func decr(c *command.Call, args [][]byte) error { return addToInteger(c, args[0], -1) }

func incrby(c *command.Call, args [][]byte) error {
	by, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	return addToInteger(c, args[0], by)
}

func decrby(c *command.Call, args [][]byte) error {
	by, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	if by == math.MinInt64 {
		return command.Error("ERR decrement would overflow")
	}
	return addToInteger(c, args[0], -by)
}

func addToInteger(c *command.Call, key []byte, by int64) error {
	value, found, err := c.Tx.Get(key)
	var n int64
	if found {
		n, err = command.ParseInt(value)
	}
	if err != nil {
		return err
	}
	sum := n + by
	if (sum > n) != (by > 0) {
		return command.ErrOverflow
	}
	c.Out.Int(sum)
	_, err = c.Tx.Set(key, strconv.AppendInt(c.Scratch(), sum, 10), kv.KeepDeadline)
	return err
}

func incrbyfloat(c *command.Call, args [][]byte) error {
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
		return command.ErrNotFloat
	}
	sum, ok := n.Add(by)
	if !ok {
		return command.ErrNotFinite
	}
	text := sum.Append(c.Scratch())
	c.Out.Bulk(text)
	_, err = c.Tx.Set(args[0], text, kv.KeepDeadline)
	return err
}

func appendString(c *command.Call, args [][]byte) error {
	value, _, err := c.Tx.Get(args[0])
	if err != nil {
		return err
	}
	length, err := c.Tx.SetRange(args[0], int64(len(value)), args[1])
	c.Out.Int(int64(length))
	return err
}

func getrange(c *command.Call, args [][]byte) error {
	start, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	end, err := command.ParseInt(args[2])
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

func setrange(c *command.Call, args [][]byte) error {
	offset, err := command.ParseInt(args[1])
	switch {
	case err != nil:
		return err
	case offset < 0:
		return command.Error("ERR offset is out of range")
	case len(args[2]) == 0:
		return strlen(c, args)
	}
	length, err := c.Tx.SetRange(args[0], offset, args[2])
	c.Out.Int(int64(length))
	return err
}
