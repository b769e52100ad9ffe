package setcmd

import (
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/server/internal/command"
)

// Family holds the commands on sets.
var Family = command.Family{Title: "Sets", Group: "set", ACL: command.ACLSet, Commands: []command.Command{
	{
		Name: "sadd", Arity: -3, Since: "1.0.0", Run: sadd,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyInsert), Element: 2, Event: command.SetEvent("sadd"),
		Syntax: "key member [member ...]", Summary: "Add members, and count those that are new.",
	},
	{
		Name: "srem", Arity: -3, Since: "1.0.0", Run: srem,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Element: 2, Event: command.SetEvent("srem"),
		Syntax: "key member [member ...]", Summary: "Remove members, and the key with its last one.",
	},
	{
		Name: "smove", Arity: 4, Since: "1.0.0", Run: smove,
		Flags:  command.Write | command.Fast,
		Keys:   command.TwoKeys(command.Takes, command.KeyRW|command.KeyInsert),
		Syntax: "source:key destination:key member", Summary: "Move a member from one set to another.",
	},
	{
		Name: "spop", Arity: -2, Since: "1.0.0", Run: spop,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Takes), Event: command.SetEvent("spop"),
		Tips:   command.TipVaries,
		Syntax: "key [count]", Summary: "Remove members at random and return them.",
	},
	{
		Name: "scard", Arity: 2, Since: "1.0.0", Run: scard,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count the members.",
	},
	{
		Name: "sismember", Arity: 3, Since: "1.0.0", Run: sismember,
		Flags: command.ReadOnly | command.Fast,
		Keys:  command.OneKey(command.KeyRO), Element: 2,
		Syntax: "key member", Summary: "Tell whether a set has a member.",
	},
	{
		Name: "smismember", Arity: -3, Since: "6.2.0", Run: smismember,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key member [member ...]", Summary: "Tell which of several members a set has.",
	},
	{
		Name: "smembers", Arity: 2, Since: "1.0.0", Run: smembers,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipUnordered,
		Syntax: "key", Summary: "List the members.",
	},
	{
		Name: "srandmember", Arity: -2, Since: "1.0.0", Run: srandmember,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key [count]", Summary: "Draw members at random. A negative count allows repeats.",
	},
	{
		Name: "sscan", Arity: -3, Since: "2.8.0", Run: sscan,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: command.ElementScanSyntax, Summary: "Walk the members, a page at a time.",
	},
	{
		Name: "sinter", Arity: -2, Since: "1.0.0", Run: listSetsBy(set.Intersection),
		Flags:  command.ReadOnly,
		Keys:   command.EveryKey(command.Reads, 1),
		Tips:   command.TipUnordered,
		Syntax: "key [key ...]", Summary: "List the members that all of the sets have.",
	},
	{
		Name: "sunion", Arity: -2, Since: "1.0.0", Run: listSetsBy(set.Union),
		Flags:  command.ReadOnly,
		Keys:   command.EveryKey(command.Reads, 1),
		Tips:   command.TipUnordered,
		Syntax: "key [key ...]", Summary: "List the members that any of the sets has.",
	},
	{
		Name: "sdiff", Arity: -2, Since: "1.0.0", Run: listSetsBy(set.Difference),
		Flags:  command.ReadOnly,
		Keys:   command.EveryKey(command.Reads, 1),
		Tips:   command.TipUnordered,
		Syntax: "key [key ...]", Summary: "List the members that only the first set has.",
	},
	{
		Name: "sinterstore", Arity: -3, Since: "1.0.0", Run: storeSetsBy(set.Intersection),
		Flags: command.Write | command.DenyOOM,
		Keys:  setStoreKeys(command.KeyRW | command.KeyUpdate), Event: command.SetEvent("sinterstore").WithMisses(),
		Syntax: "destination:key key [key ...]", Summary: "Store what SINTER would list.",
	},
	{
		Name: "sunionstore", Arity: -3, Since: "1.0.0", Run: storeSetsBy(set.Union),
		Flags: command.Write | command.DenyOOM,
		Keys:  setStoreKeys(command.Overwrites), Event: command.SetEvent("sunionstore").WithMisses(),
		Syntax: "destination:key key [key ...]", Summary: "Store what SUNION would list.",
	},
	{
		Name: "sdiffstore", Arity: -3, Since: "1.0.0", Run: storeSetsBy(set.Difference),
		Flags: command.Write | command.DenyOOM,
		Keys:  setStoreKeys(command.Overwrites), Event: command.SetEvent("sdiffstore").WithMisses(),
		Syntax: "destination:key key [key ...]", Summary: "Store what SDIFF would list.",
	},
	{
		Name: "sintercard", Arity: -3, Since: "7.0.0", Run: sintercard,
		Flags:   command.ReadOnly,
		Keys:    []command.KeySpec{{Use: command.Reads, At: 1, Counted: true}},
		Syntax:  "numkeys key [key ...] [LIMIT limit:integer]",
		Summary: "Count what SINTER would list, stopping at the limit.",
	},
}}

func readSet(c *command.Call, key []byte) (set.Set, error) {
	cell, err := c.Tx.Read(key, kv.Set)
	return set.Of(cell), err
}

func editSet(c *command.Call, key []byte) (set.Set, error) {
	cell, err := c.Tx.Edit(key, kv.Set)
	return set.Of(cell), err
}

func sadd(c *command.Call, args [][]byte) error { return changeSet(c, args[0], args[1:], set.Set.Add) }
func srem(c *command.Call, args [][]byte) error {
	return changeSet(c, args[0], args[1:], set.Set.Remove)
}

// changeSet answers with the number of members for which change did something.
func changeSet(c *command.Call, key []byte, members [][]byte, change func(set.Set, []byte) bool) error {
	s, err := editSet(c, key)
	if err != nil {
		return err
	}
	var changed int64
	for _, member := range members {
		changed += command.OneIf(change(s, member))
	}
	c.Out.Int(changed)
	return nil
}

// smove does not look at the destination if the source is absent.
func smove(c *command.Call, args [][]byte) error {
	from, err := editSet(c, args[0])
	if err != nil || from.Empty() {
		c.Out.Int(0)
		return err
	}
	to, err := editSet(c, args[1])
	if err != nil {
		return err
	}
	member := args[2]
	found := from.Has(member)
	if found && from != to {
		from.Remove(member)
		c.Notify(command.SetEvent("srem"), args[0])
		if to.Add(member) {
			c.Notify(command.SetEvent("sadd"), args[1])
		}
	}
	c.Out.Int(command.OneIf(found))
	return nil
}

func spop(c *command.Call, args [][]byte) error {
	if len(args) > 1 {
		return spopCount(c, args)
	}
	s, err := editSet(c, args[0])
	if err != nil || s.Empty() {
		c.Out.Null()
		return err
	}
	member := s.At(command.RandomPosition(s.Len()), c.Scratch())
	c.Out.Bulk(member)
	if err := c.CheckReply(); err != nil {
		return err
	}
	s.Remove(member)
	return nil
}

func spopCount(c *command.Call, args [][]byte) error {
	if len(args) > 2 {
		return command.ErrSyntax
	}
	count, err := command.ParseCountFrom(args[1], 0, "ERR value is out of range, must be positive")
	if err != nil {
		return err
	}
	s, err := editSet(c, args[0])
	if err != nil {
		return err
	}
	if count >= s.Len() {
		writeSetMembers(c, s.All())
		if err := c.CheckReply(); err != nil {
			return err
		}
		s.Clear()
		return nil
	}
	c.Out.Set(count)
	start := c.Out.Len()
	for i := range command.DistinctPositions(s.Len(), count) {
		c.Out.Bulk(s.At(i, c.Scratch()))
		if err := c.CheckReply(); err != nil {
			return err
		}
	}
	// A removal moves other members, so the chosen ones are read back from the reply.
	for chosen := c.Out.Reader(start); chosen.Peek() != 0; {
		_, member := chosen.Next()
		s.Remove(member)
	}
	return nil
}

func scard(c *command.Call, args [][]byte) error {
	s, err := readSet(c, args[0])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func sismember(c *command.Call, args [][]byte) error {
	s, err := readSet(c, args[0])
	if err != nil {
		return err
	}
	for _, member := range args[1:] {
		c.Out.Int(command.OneIf(s.Has(member)))
	}
	return nil
}

func smismember(c *command.Call, args [][]byte) error {
	c.Out.Array(len(args) - 1)
	return sismember(c, args)
}

func smembers(c *command.Call, args [][]byte) error {
	s, err := readSet(c, args[0])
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

func srandmember(c *command.Call, args [][]byte) (err error) {
	if len(args) > 2 {
		return command.ErrSyntax
	}
	var d command.RandomPick
	if len(args) > 1 {
		if d, err = command.ParseRandomPick(args[1:], ""); err != nil {
			return err
		}
	}
	s, err := readSet(c, args[0])
	if err != nil {
		return err
	}
	return d.Reply(c, len(args) > 1, s.Len(), func(i int) { c.Out.Bulk(s.At(i, c.Scratch())) })
}

func sscan(c *command.Call, args [][]byte) error {
	return command.ScanElements(c, args, kv.Set, func(cell *value.Cell, cursor uint64, page *command.ScanPage) uint64 {
		return set.Of(cell).Scan(cursor, page.Count, func(member []byte) { page.Add(member) })
	})
}
