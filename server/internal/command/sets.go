package command

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/set"
)

var setFamily = family{title: "Sets", group: "set", acl: aclSet, commands: []command{
	{
		name: "sadd", arity: -3, element: 2, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyInsert), run: sadd, since: "1.0.0",
		event:  setEvent("sadd"),
		syntax: "key member [member ...]", summary: "Add members, and count those that are new.",
	},
	{
		name: "srem", arity: -3, element: 2, flags: write | fast, keys: oneKey(keyRW | keyDelete), run: srem, since: "1.0.0",
		event:  setEvent("srem"),
		syntax: "key member [member ...]", summary: "Remove members, and the key with its last one.",
	},
	{
		name: "smove", arity: 4, flags: write | fast, keys: twoKeys(takes, keyRW|keyInsert), run: smove, since: "1.0.0",
		syntax: "source:key destination:key member", summary: "Move a member from one set to another.",
	},
	{
		name: "spop", arity: -2, flags: write | fast, keys: oneKey(takes), run: spop, since: "1.0.0", tips: tipVaries,
		event:  setEvent("spop"),
		syntax: "key [count]", summary: "Remove members at random and return them.",
	},
	{
		name: "scard", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: scard, since: "1.0.0",
		syntax: "key", summary: "Count the members.",
	},
	{
		name: "sismember", arity: 3, element: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: sismember, since: "1.0.0",
		syntax: "key member", summary: "Tell whether a set has a member.",
	},
	{
		name: "smismember", arity: -3, flags: readOnly | fast, keys: oneKey(reads), run: smismember, since: "6.2.0",
		syntax: "key member [member ...]", summary: "Tell which of several members a set has.",
	},
	{
		name: "smembers", arity: 2, flags: readOnly, keys: oneKey(reads), run: smembers, since: "1.0.0", tips: tipUnordered,
		syntax: "key", summary: "List the members.",
	},
	{
		name: "srandmember", arity: -2, flags: readOnly, keys: oneKey(reads), run: srandmember, since: "1.0.0", tips: tipVaries,
		syntax: "key [count]", summary: "Draw members at random. A negative count allows repeats.",
	},
	{
		name: "sscan", arity: -3, flags: readOnly, keys: oneKey(reads), run: sscan, since: "2.8.0", tips: tipVaries,
		syntax: elementScanSyntax, summary: "Walk the members, a page at a time.",
	},
	{
		name: "sinter", arity: -2, flags: readOnly, keys: everyKey(reads, 1), run: listSetsBy(set.Intersection), since: "1.0.0", tips: tipUnordered,
		syntax: "key [key ...]", summary: "List the members that all of the sets have.",
	},
	{
		name: "sunion", arity: -2, flags: readOnly, keys: everyKey(reads, 1), run: listSetsBy(set.Union), since: "1.0.0", tips: tipUnordered,
		syntax: "key [key ...]", summary: "List the members that any of the sets has.",
	},
	{
		name: "sdiff", arity: -2, flags: readOnly, keys: everyKey(reads, 1), run: listSetsBy(set.Difference), since: "1.0.0", tips: tipUnordered,
		syntax: "key [key ...]", summary: "List the members that only the first set has.",
	},
	{
		name: "sinterstore", arity: -3, flags: write | denyOOM, keys: setStoreKeys(keyRW | keyUpdate), run: storeSetsBy(set.Intersection), since: "1.0.0",
		event:  setEvent("sinterstore").withMisses(),
		syntax: "destination:key key [key ...]", summary: "Store what SINTER would list.",
	},
	{
		name: "sunionstore", arity: -3, flags: write | denyOOM, keys: setStoreKeys(overwrites), run: storeSetsBy(set.Union), since: "1.0.0",
		event:  setEvent("sunionstore").withMisses(),
		syntax: "destination:key key [key ...]", summary: "Store what SUNION would list.",
	},
	{
		name: "sdiffstore", arity: -3, flags: write | denyOOM, keys: setStoreKeys(overwrites), run: storeSetsBy(set.Difference), since: "1.0.0",
		event:  setEvent("sdiffstore").withMisses(),
		syntax: "destination:key key [key ...]", summary: "Store what SDIFF would list.",
	},
	{
		name: "sintercard", arity: -3, flags: readOnly, keys: []keySpec{{use: reads, at: 1, counted: true}}, run: sintercard, since: "7.0.0",
		syntax: "numkeys key [key ...] [LIMIT limit:integer]", summary: "Count what SINTER would list, stopping at the limit.",
	},
}}

func (c *Call) readSet(key []byte) (set.Set, error) {
	cell, err := c.Tx.Read(key, kv.Set)
	return set.Of(cell), err
}

func (c *Call) editSet(key []byte) (set.Set, error) {
	cell, err := c.Tx.Edit(key, kv.Set)
	return set.Of(cell), err
}

func sadd(c *Call, args [][]byte) error { return changeSet(c, args[0], args[1:], set.Set.Add) }
func srem(c *Call, args [][]byte) error { return changeSet(c, args[0], args[1:], set.Set.Remove) }

// changeSet answers with the number of members for which change did something.
func changeSet(c *Call, key []byte, members [][]byte, change func(set.Set, []byte) bool) error {
	s, err := c.editSet(key)
	if err != nil {
		return err
	}
	var changed int64
	for _, member := range members {
		changed += oneIf(change(s, member))
	}
	c.Out.Int(changed)
	return nil
}

// smove does not look at the destination if the source is absent.
func smove(c *Call, args [][]byte) error {
	from, err := c.editSet(args[0])
	if err != nil || from.Empty() {
		c.Out.Int(0)
		return err
	}
	to, err := c.editSet(args[1])
	if err != nil {
		return err
	}
	member := args[2]
	found := from.Has(member)
	if found && from != to {
		from.Remove(member)
		c.notify(setEvent("srem"), args[0])
		if to.Add(member) {
			c.notify(setEvent("sadd"), args[1])
		}
	}
	c.Out.Int(oneIf(found))
	return nil
}

func spop(c *Call, args [][]byte) error {
	if len(args) > 1 {
		return spopCount(c, args)
	}
	s, err := c.editSet(args[0])
	if err != nil || s.Empty() {
		c.Out.Null()
		return err
	}
	popSetMember(c, s)
	return nil
}

func spopCount(c *Call, args [][]byte) error {
	if len(args) > 2 {
		return errSyntax
	}
	count, err := parseCountFrom(args[1], 0, "ERR value is out of range, must be positive")
	if err != nil {
		return err
	}
	s, err := c.editSet(args[0])
	if err != nil {
		return err
	}
	if count >= s.Len() {
		writeSetMembers(c, s.All())
		s.Clear()
		return nil
	}
	c.Out.Set(count)
	for range count {
		popSetMember(c, s)
	}
	return nil
}

func popSetMember(c *Call, s set.Set) {
	member := s.At(randomPosition(s.Len()), c.scratch[:])
	c.Out.Bulk(member)
	s.Remove(member)
}

func scard(c *Call, args [][]byte) error {
	s, err := c.readSet(args[0])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func sismember(c *Call, args [][]byte) error {
	s, err := c.readSet(args[0])
	if err != nil {
		return err
	}
	for _, member := range args[1:] {
		c.Out.Int(oneIf(s.Has(member)))
	}
	return nil
}

func smismember(c *Call, args [][]byte) error {
	c.Out.Array(len(args) - 1)
	return sismember(c, args)
}

func smembers(c *Call, args [][]byte) error {
	s, err := c.readSet(args[0])
	if err != nil {
		return err
	}
	c.Out.Set(s.Len())
	for member := range s.All() {
		if c.Out.Bulk(member); c.Out.Overflowed() {
			break
		}
	}
	return nil
}

func srandmember(c *Call, args [][]byte) (err error) {
	if len(args) > 2 {
		return errSyntax
	}
	var d draw
	if len(args) > 1 {
		if d, err = parseDraw(args[1:], ""); err != nil {
			return err
		}
	}
	s, err := c.readSet(args[0])
	if err != nil {
		return err
	}
	return d.answer(c, len(args) > 1, s.Len(), func(i int) { c.Out.Bulk(s.At(i, c.scratch[:])) })
}

func sscan(c *Call, args [][]byte) error {
	return scanElements(c, args, kv.Set, func(cell *value.Cell, cursor uint64, page *scanPage) uint64 {
		return set.Of(cell).Scan(cursor, page.count, func(member []byte) { page.add(member) })
	})
}
