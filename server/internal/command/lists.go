package command

import (
	"cmp"
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
)

const (
	listInserts = keyRW | keyInsert

	listPushSyntax = "key element [element ...]"
	listMoveSyntax = "source:key destination:key <LEFT | RIGHT> <LEFT | RIGHT>"
	listMPopSyntax = "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]"
)

var listFamily = family{title: "Lists", group: "list", acl: aclList, commands: []command{
	{
		name: "lpush", arity: -3, flags: write | denyOOM | fast, keys: oneKey(listInserts), run: listPush(list.Left), since: "1.0.0",
		event:  listEvent("lpush"),
		syntax: listPushSyntax, summary: "Add elements at the left end of a list, one after another.",
	},
	{
		name: "rpush", arity: -3, flags: write | denyOOM | fast, keys: oneKey(listInserts), run: listPush(list.Right), since: "1.0.0",
		event:  listEvent("rpush"),
		syntax: listPushSyntax, summary: "Add elements at the right end of a list.",
	},
	{
		name: "lpushx", arity: -3, flags: write | denyOOM | fast, keys: oneKey(listInserts), run: listExtend(list.Left), since: "2.2.0",
		event:  listEvent("lpush"),
		syntax: listPushSyntax, summary: "LPUSH, but only to a list that exists.",
	},
	{
		name: "rpushx", arity: -3, flags: write | denyOOM | fast, keys: oneKey(listInserts), run: listExtend(list.Right), since: "2.2.0",
		event:  listEvent("rpush"),
		syntax: listPushSyntax, summary: "RPUSH, but only to a list that exists.",
	},
	{
		name: "lpop", arity: -2, flags: write | fast, keys: oneKey(takes), run: listPop(list.Left), since: "1.0.0",
		event:  listEvent("lpop"),
		syntax: "key [count]", summary: "Take elements from the left end of a list.",
	},
	{
		name: "rpop", arity: -2, flags: write | fast, keys: oneKey(takes), run: listPop(list.Right), since: "1.0.0",
		event:  listEvent("rpop"),
		syntax: "key [count]", summary: "Take elements from the right end of a list.",
	},
	{
		name: "lmpop", arity: -4, flags: write, keys: []keySpec{{use: takes, at: 1, counted: true}}, run: lmpop, since: "7.0.0",
		event:  listEvent("lpop"),
		syntax: listMPopSyntax, summary: "Take elements from the first of several lists that has any.",
	},
	{
		name: "lmove", arity: 5, flags: write | denyOOM, keys: twoKeys(takes, listInserts), run: lmove, since: "6.2.0",
		syntax: listMoveSyntax, summary: "Move an element from an end of one list to an end of another, or of the same.",
	},
	{
		name: "rpoplpush", arity: 3, flags: write | denyOOM, keys: twoKeys(takes, listInserts), run: rpoplpush, since: "1.2.0",
		syntax: "source:key destination:key", summary: "LMOVE from the right end to the left.",
	},
	{
		name: "llen", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: llen, since: "1.0.0",
		syntax: "key", summary: "Count the elements of a list.",
	},
	{
		name: "lindex", arity: 3, flags: readOnly, keys: oneKey(reads), run: lindex, since: "1.0.0",
		syntax: "key index:integer", summary: "Read one element. Negative positions count from the right end.",
	},
	{
		name: "lrange", arity: 4, flags: readOnly, keys: oneKey(reads), run: lrange, since: "1.0.0",
		syntax: "key start:integer stop:integer", summary: "Read the elements between two positions, both included.",
	},
	{
		name: "lpos", arity: -3, flags: readOnly, keys: oneKey(reads), run: lpos, since: "6.0.6",
		syntax:  "key element [RANK rank:integer] [COUNT count] [MAXLEN len:integer]",
		summary: "Find the positions of an element.",
	},
	{
		name: "lset", arity: 4, flags: write | denyOOM, keys: oneKey(keyRW | keyUpdate), run: lset, since: "1.0.0",
		event:  listEvent("lset"),
		syntax: "key index:integer element", summary: "Replace the element at a position.",
	},
	{
		name: "linsert", arity: 5, flags: write | denyOOM, keys: oneKey(listInserts), run: linsert, since: "2.2.0",
		event:  listEvent("linsert"),
		syntax: "key <BEFORE | AFTER> pivot element", summary: "Add an element beside the leftmost that equals the pivot.",
	},
	{
		name: "lrem", arity: 4, flags: write, keys: oneKey(keyRW | keyDelete), run: lrem, since: "1.0.0",
		event:  listEvent("lrem"),
		syntax: "key count element", summary: "Remove equal elements: count from the left, -count from the right, or all for 0.",
	},
	{
		name: "ltrim", arity: 4, flags: write, keys: oneKey(keyRW | keyDelete), run: ltrim, since: "1.0.0",
		syntax: "key start:integer stop:integer", summary: "Keep only the elements between two positions, both included.",
	},
	{
		name: "blpop", arity: -3, flags: write | noScript | blocking, run: listAwait(list.Left), since: "2.0.0",
		event:  listEvent("lpop"),
		keys:   []keySpec{{use: takes, at: 1, last: -2}},
		syntax: "key [key ...] timeout:double", summary: "Take the leftmost element of the first list that has one, or wait for one.",
	},
	{
		name: "brpop", arity: -3, flags: write | noScript | blocking, run: listAwait(list.Right), since: "2.0.0",
		event:  listEvent("rpop"),
		keys:   []keySpec{{use: takes, at: 1, last: -2}},
		syntax: "key [key ...] timeout:double", summary: "Take the rightmost element of the first list that has one, or wait for one.",
	},
	{
		name: "blmpop", arity: -5, flags: write | blocking, keys: []keySpec{{use: takes, at: 2, counted: true}}, run: blmpop, since: "7.0.0",
		event:  listEvent("lpop"),
		syntax: "timeout:double " + listMPopSyntax, summary: "LMPOP that waits for an element.",
	},
	{
		name: "blmove", arity: 6, flags: write | denyOOM | noScript | blocking, keys: twoKeys(takes, listInserts), run: lmove, since: "6.2.0",
		syntax: listMoveSyntax + " timeout:double", summary: "LMOVE that waits for an element.",
	},
	{
		name: "brpoplpush", arity: 4, flags: write | denyOOM | noScript | blocking, keys: twoKeys(takes, listInserts), run: rpoplpush,
		since: "2.2.0", syntax: "source:key destination:key timeout:double", summary: "RPOPLPUSH that waits for an element.",
	},
}}

func (c *Call) readList(key []byte) (list.List, error) {
	cell, err := c.Tx.Read(key, kv.List)
	return list.Of(cell), err
}

func (c *Call) editList(key []byte) (list.List, error) {
	cell, err := c.Tx.Edit(key, kv.List)
	return list.Of(cell), err
}

// listReply writes the next n elements as an array.
func listReply(c *Call, cur list.Cursor, n int) {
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
	if r.start, err = parseInt(args[0]); err == nil {
		r.stop, err = parseInt(args[1])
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

func listPush(end list.End) handler {
	return func(c *Call, args [][]byte) error {
		l, err := c.editList(args[0])
		if err != nil {
			return err
		}
		l.Push(end, args[1:]...)
		c.Out.Int(int64(l.Len()))
		return nil
	}
}

func listExtend(end list.End) handler {
	return func(c *Call, args [][]byte) error {
		l, err := c.editList(args[0])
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

func llen(c *Call, args [][]byte) error {
	l, err := c.readList(args[0])
	if err == nil {
		c.Out.Int(int64(l.Len()))
	}
	return err
}

func lindex(c *Call, args [][]byte) error {
	l, err := c.readList(args[0])
	if err != nil || l.Empty() {
		c.Out.Null()
		return err
	}
	index, err := parseInt(args[1])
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

func lrange(c *Call, args [][]byte) error {
	r, err := parseListRange(args[1:])
	if err != nil {
		return err
	}
	l, err := c.readList(args[0])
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

func lset(c *Call, args [][]byte) error {
	l, err := c.editList(args[0])
	if err != nil || l.Empty() {
		return cmp.Or(err, error(errNoSuchKey))
	}
	index, err := parseInt(args[1])
	if err != nil {
		return err
	}
	at, ok := listPosition(index, l.Len())
	if !ok {
		return replyError("ERR index out of range")
	}
	l.Set(at, args[2])
	c.Out.OK()
	return nil
}

func linsert(c *Call, args [][]byte) error {
	side := list.Left
	if isWord(args[1], "AFTER") {
		side = list.Right
	} else if !isWord(args[1], "BEFORE") {
		return errSyntax
	}
	l, err := c.editList(args[0])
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

func lrem(c *Call, args [][]byte) error {
	count, err := parseInt(args[1])
	if err != nil {
		return err
	}
	l, err := c.editList(args[0])
	if err != nil {
		return err
	}
	from, limit := listDirection(count)
	c.Out.Int(int64(l.Remove(from, cmp.Or(limit, math.MaxInt), args[2])))
	return nil
}

func ltrim(c *Call, args [][]byte) error {
	r, err := parseListRange(args[1:])
	if err != nil {
		return err
	}
	l, err := c.editList(args[0])
	if err != nil {
		return err
	}
	if !l.Empty() {
		c.notify(listEvent("ltrim"), args[0])
	}
	from, n := r.within(l.Len())
	l.Drop(list.Left, from)
	l.Drop(list.Right, l.Len()-n)
	c.Out.OK()
	return nil
}
