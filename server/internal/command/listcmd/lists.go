package listcmd

import (
	"cmp"
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	listInserts = command.KeyRW | command.KeyInsert

	listPushSyntax = "key element [element ...]"
	listMoveSyntax = "source:key destination:key <LEFT | RIGHT> <LEFT | RIGHT>"
	listMPopSyntax = "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]"
)

// Family holds the commands on lists.
var Family = command.Family{Title: "Lists", Group: "list", ACL: command.ACLList, Commands: []command.Command{
	{
		Name: "lpush", Arity: -3, Since: "1.0.0", Run: listPush(list.Left),
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(listInserts), Event: command.ListEvent("lpush"),
		Syntax: listPushSyntax, Summary: "Add elements at the left end of a list, one after another.",
	},
	{
		Name: "rpush", Arity: -3, Since: "1.0.0", Run: listPush(list.Right),
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(listInserts), Event: command.ListEvent("rpush"),
		Syntax: listPushSyntax, Summary: "Add elements at the right end of a list.",
	},
	{
		Name: "lpushx", Arity: -3, Since: "2.2.0", Run: listExtend(list.Left),
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(listInserts), Event: command.ListEvent("lpush"),
		Syntax: listPushSyntax, Summary: "LPUSH, but only to a list that exists.",
	},
	{
		Name: "rpushx", Arity: -3, Since: "2.2.0", Run: listExtend(list.Right),
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(listInserts), Event: command.ListEvent("rpush"),
		Syntax: listPushSyntax, Summary: "RPUSH, but only to a list that exists.",
	},
	{
		Name: "lpop", Arity: -2, Since: "1.0.0", Run: listPop(list.Left),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.ListEvent("lpop"),
		Syntax: "key [count]", Summary: "Take elements from the left end of a list.",
	},
	{
		Name: "rpop", Arity: -2, Since: "1.0.0", Run: listPop(list.Right),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.ListEvent("rpop"),
		Syntax: "key [count]", Summary: "Take elements from the right end of a list.",
	},
	{
		Name: "lmpop", Arity: -4, Since: "7.0.0", Run: lmpop,
		Flags: command.Write,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 1, Counted: true}}, Event: command.ListEvent("lpop"),
		Syntax: listMPopSyntax, Summary: "Take elements from the first of several lists that has any.",
	},
	{
		Name: "lmove", Arity: 5, Since: "6.2.0", Run: lmove,
		Flags:  command.Write | command.DenyOOM,
		Keys:   command.TwoKeys(command.Takes, listInserts),
		Syntax: listMoveSyntax, Summary: "Move an element from an end of one list to an end of another, or of the same.",
	},
	{
		Name: "rpoplpush", Arity: 3, Since: "1.2.0", Run: rpoplpush,
		Flags:  command.Write | command.DenyOOM,
		Keys:   command.TwoKeys(command.Takes, listInserts),
		Syntax: "source:key destination:key", Summary: "LMOVE from the right end to the left.",
	},
	{
		Name: "llen", Arity: 2, Since: "1.0.0", Run: llen,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count the elements of a list.",
	},
	{
		Name: "lindex", Arity: 3, Since: "1.0.0", Run: lindex,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key index:integer", Summary: "Read one element. Negative positions count from the right end.",
	},
	{
		Name: "lrange", Arity: 4, Since: "1.0.0", Run: lrange,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key start:integer stop:integer", Summary: "Read the elements between two positions, both included.",
	},
	{
		Name: "lpos", Arity: -3, Since: "6.0.6", Run: lpos,
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key element [RANK rank:integer] [COUNT count] [MAXLEN len:integer]",
		Summary: "Find the positions of an element.",
	},
	{
		Name: "lset", Arity: 4, Since: "1.0.0", Run: lset,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.ListEvent("lset"),
		Syntax: "key index:integer element", Summary: "Replace the element at a position.",
	},
	{
		Name: "linsert", Arity: 5, Since: "2.2.0", Run: linsert,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(listInserts), Event: command.ListEvent("linsert"),
		Syntax: "key <BEFORE | AFTER> pivot element", Summary: "Add an element beside the leftmost that equals the pivot.",
	},
	{
		Name: "lrem", Arity: 4, Since: "1.0.0", Run: lrem,
		Flags: command.Write,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.ListEvent("lrem"),
		Syntax:  "key count element",
		Summary: "Remove equal elements: count from the left, -count from the right, or all for 0.",
	},
	{
		Name: "ltrim", Arity: 4, Since: "1.0.0", Run: ltrim,
		Flags:  command.Write,
		Keys:   command.OneKey(command.KeyRW | command.KeyDelete),
		Syntax: "key start:integer stop:integer", Summary: "Keep only the elements between two positions, both included.",
	},
	{
		Name: "blpop", Arity: -3, Since: "2.0.0", Run: listAwait(list.Left),
		Flags: command.Write | command.NoScript | command.Blocking,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 1, Last: -2}}, Event: command.ListEvent("lpop"),
		Syntax:  "key [key ...] timeout:double",
		Summary: "Take the leftmost element of the first list that has one, or wait for one.",
	},
	{
		Name: "brpop", Arity: -3, Since: "2.0.0", Run: listAwait(list.Right),
		Flags: command.Write | command.NoScript | command.Blocking,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 1, Last: -2}}, Event: command.ListEvent("rpop"),
		Syntax:  "key [key ...] timeout:double",
		Summary: "Take the rightmost element of the first list that has one, or wait for one.",
	},
	{
		Name: "blmpop", Arity: -5, Since: "7.0.0", Run: blmpop,
		Flags: command.Write | command.Blocking,
		Keys:  []command.KeySpec{{Use: command.Takes, At: 2, Counted: true}}, Event: command.ListEvent("lpop"),
		Syntax: "timeout:double " + listMPopSyntax, Summary: "LMPOP that waits for an element.",
	},
	{
		Name: "blmove", Arity: 6, Since: "6.2.0", Run: lmove,
		Flags:  command.Write | command.DenyOOM | command.NoScript | command.Blocking,
		Keys:   command.TwoKeys(command.Takes, listInserts),
		Syntax: listMoveSyntax + " timeout:double", Summary: "LMOVE that waits for an element.",
	},
	{
		Name: "brpoplpush", Arity: 4, Since: "2.2.0", Run: rpoplpush,
		Flags:  command.Write | command.DenyOOM | command.NoScript | command.Blocking,
		Keys:   command.TwoKeys(command.Takes, listInserts),
		Syntax: "source:key destination:key timeout:double", Summary: "RPOPLPUSH that waits for an element.",
	},
}}

func readList(c *command.Call, key []byte) (list.List, error) {
	cell, err := c.Tx.Read(key, kv.List)
	return list.Of(cell), err
}

func editList(c *command.Call, key []byte) (list.List, error) {
	cell, err := c.Tx.Edit(key, kv.List)
	return list.Of(cell), err
}

// listReply writes the next n elements as an array.
func listReply(c *command.Call, cur list.Cursor, n int) {
	c.Out.Array(n)
	for ; n > 0 && !c.Out.Overflowed(); n-- {
		c.Out.Bulk(cur.Next())
	}
}

// listPosition resolves an index, which counts from the right if negative.
func listPosition(index int64, length int) (at int, ok bool) {
	if index < 0 {
		index += int64(length)
	}
	return int(index), index >= 0 && index < int64(length)
}

// A listRange is two indexes, both included.
type listRange struct{ start, stop int64 }

func parseListRange(args [][]byte) (r listRange, err error) {
	if r.start, err = command.ParseInt(args[0]); err == nil {
		r.stop, err = command.ParseInt(args[1])
	}
	return r, err
}

// within returns the range's first position and its number of elements.
func (r listRange) within(length int) (from, n int) {
	if r.start < 0 {
		r.start = max(r.start+int64(length), 0)
	}
	if r.stop < 0 {
		r.stop += int64(length)
	}
	if r.stop = min(r.stop, int64(length)-1); r.start > r.stop {
		return 0, 0
	}
	return int(r.start), int(r.stop-r.start) + 1
}

// listDirection splits a number whose sign says which end to start at.
func listDirection(n int64) (from list.End, magnitude int) {
	if n < 0 {
		return list.Right, int(-max(n, -math.MaxInt))
	}
	return list.Left, int(min(n, math.MaxInt))
}

func listPush(end list.End) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		l, err := editList(c, args[0])
		if err != nil {
			return err
		}
		l.Push(end, args[1:]...)
		c.Out.Int(int64(l.Len()))
		return nil
	}
}

func listExtend(end list.End) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		l, err := editList(c, args[0])
		if err != nil {
			return err
		}
		if !l.Empty() {
			l.Push(end, args[1:]...)
		}
		c.Out.Int(int64(l.Len()))
		return nil
	}
}

func llen(c *command.Call, args [][]byte) error {
	l, err := readList(c, args[0])
	if err == nil {
		c.Out.Int(int64(l.Len()))
	}
	return err
}

func lindex(c *command.Call, args [][]byte) error {
	l, err := readList(c, args[0])
	if err != nil || l.Empty() {
		c.Out.Null()
		return err
	}
	index, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	if at, ok := listPosition(index, l.Len()); ok {
		c.Out.Bulk(l.At(at))
	} else {
		c.Out.Null()
	}
	return nil
}

func lrange(c *command.Call, args [][]byte) error {
	r, err := parseListRange(args[1:])
	if err != nil {
		return err
	}
	l, err := readList(c, args[0])
	if err != nil {
		return err
	}
	if from, n := r.within(l.Len()); n > 0 {
		listReply(c, l.Seek(from, list.Right), n)
	} else {
		c.Out.Array(0)
	}
	return nil
}

func lset(c *command.Call, args [][]byte) error {
	l, err := editList(c, args[0])
	if err != nil || l.Empty() {
		return cmp.Or(err, error(command.ErrNoSuchKey))
	}
	index, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	at, ok := listPosition(index, l.Len())
	if !ok {
		return command.Error("ERR index out of range")
	}
	l.Set(at, args[2])
	c.Out.OK()
	return nil
}

func linsert(c *command.Call, args [][]byte) error {
	side := list.Left
	if command.IsWord(args[1], "AFTER") {
		side = list.Right
	} else if !command.IsWord(args[1], "BEFORE") {
		return command.ErrSyntax
	}
	l, err := editList(c, args[0])
	if err != nil {
		return err
	}
	if l.Empty() || l.Insert(side, args[2], args[3]) {
		c.Out.Int(int64(l.Len()))
	} else {
		c.Out.Int(-1)
	}
	return nil
}

func lrem(c *command.Call, args [][]byte) error {
	count, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	l, err := editList(c, args[0])
	if err != nil {
		return err
	}
	from, limit := listDirection(count)
	c.Out.Int(int64(l.Remove(from, cmp.Or(limit, math.MaxInt), args[2])))
	return nil
}

func ltrim(c *command.Call, args [][]byte) error {
	r, err := parseListRange(args[1:])
	if err != nil {
		return err
	}
	l, err := editList(c, args[0])
	if err != nil {
		return err
	}
	if !l.Empty() {
		c.Notify(command.ListEvent("ltrim"), args[0])
	}
	from, n := r.within(l.Len())
	l.Drop(list.Left, from)
	l.Drop(list.Right, l.Len()-n)
	c.Out.OK()
	return nil
}
