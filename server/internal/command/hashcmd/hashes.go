package hashcmd

import (
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/server/internal/command"
)

// Family holds the commands on hashes.
var Family = command.Family{Title: "Hashes", Group: "hash", ACL: command.ACLHash, Commands: []command.Command{
	{
		Name: "hset", Arity: -4, Since: "2.0.0", Run: hset,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Element: 2, Event: command.HashEvent("hset"),
		Syntax: "key field value [field value ...]", Summary: "Write fields, and count those that are new.",
	},
	{
		Name: "hmset", Arity: -4, Since: "2.0.0", Run: hmset,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hset"),
		Syntax: "key field value [field value ...]", Summary: "As HSET, but answers OK.",
	},
	{
		Name: "hsetnx", Arity: 4, Since: "2.0.0", Run: hsetnx,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyInsert), Element: 2, Event: command.HashEvent("hset"),
		Syntax: "key field value", Summary: "Write a field unless it exists.",
	},
	{
		Name: "hget", Arity: 3, Since: "2.0.0", Run: hget,
		Flags: command.ReadOnly | command.Fast,
		Keys:  command.OneKey(command.Reads), Element: 2,
		Syntax: "key field", Summary: "Read a field's value.",
	},
	{
		Name: "hmget", Arity: -3, Since: "2.0.0", Run: hmget,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key field [field ...]", Summary: "Read several fields' values.",
	},
	{
		Name: "hgetall", Arity: 2, Since: "2.0.0", Run: hgetall,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipUnordered,
		Syntax: "key", Summary: "Read every field and its value.",
	},
	{
		Name: "hkeys", Arity: 2, Since: "2.0.0", Run: hkeys,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipUnordered,
		Syntax: "key", Summary: "List the fields.",
	},
	{
		Name: "hvals", Arity: 2, Since: "2.0.0", Run: hvals,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipUnordered,
		Syntax: "key", Summary: "List the values.",
	},
	{
		Name: "hdel", Arity: -3, Since: "2.0.0", Run: hdel,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Element: 2, Event: command.HashEvent("hdel"),
		Syntax: "key field [field ...]", Summary: "Delete fields, and the key with its last one.",
	},
	{
		Name: "hgetdel", Arity: -5, Since: "8.0.0", Run: hgetdel,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyAccess | command.KeyDelete), Event: command.HashEvent("hdel"),
		Syntax: "key" + fieldsSyntax, Summary: "Read fields and delete them.",
	},
	{
		Name: "hlen", Arity: 2, Since: "2.0.0", Run: hlen,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count the fields.",
	},
	{
		Name: "hstrlen", Arity: 3, Since: "3.2.0", Run: hstrlen,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key field", Summary: "Count the bytes of a field's value.",
	},
	{
		Name: "hexists", Arity: 3, Since: "2.0.0", Run: hexists,
		Flags: command.ReadOnly | command.Fast,
		Keys:  command.OneKey(command.KeyRO), Element: 2,
		Syntax: "key field", Summary: "Tell whether a field exists.",
	},
	{
		Name: "hincrby", Arity: 4, Since: "2.0.0", Run: hincrby,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Element: 2, Event: command.HashEvent("hincrby"),
		Syntax: "key field increment:integer", Summary: "Add to the integer in a field.",
	},
	{
		Name: "hincrbyfloat", Arity: 4, Since: "2.6.0", Run: hincrbyfloat,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.HashEvent("hincrbyfloat"),
		Syntax: "key field increment:double", Summary: "Add to the decimal number in a field.",
	},
	{
		Name: "hrandfield", Arity: -2, Since: "6.2.0", Run: hrandfield,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key [count [WITHVALUES]]", Summary: "Draw fields at random. A negative count allows repeats.",
	},
	{
		Name: "hscan", Arity: -3, Since: "2.8.0", Run: hscan,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: command.ElementScanSyntax + " [NOVALUES]", Summary: "Walk the fields and their values, a page at a time.",
	},
}}

func readHash(c *command.Call, key []byte) (hash.Hash, error) {
	cell, err := c.Tx.Read(key, kv.Hash)
	return hash.Of(cell), err
}

func editHash(c *command.Call, key []byte) (hash.Hash, error) {
	cell, err := c.Tx.Edit(key, kv.Hash)
	return hash.Of(cell), err
}

func hset(c *command.Call, args [][]byte) error {
	added, err := setHashFields(c, args[0], args[1:])
	c.Out.Int(added)
	return err
}

func hmset(c *command.Call, args [][]byte) error {
	_, err := setHashFields(c, args[0], args[1:])
	c.Out.OK()
	return err
}

func setHashFields(c *command.Call, key []byte, pairs [][]byte) (added int64, err error) {
	if len(pairs)%2 != 0 {
		return 0, command.ErrArity(c.Cmd)
	}
	h, err := editHash(c, key)
	if err != nil {
		return 0, err
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		added += command.OneIf(h.Set(pairs[0], pairs[1]))
	}
	return added, nil
}

func hsetnx(c *command.Call, args [][]byte) error {
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	_, found := h.Get(args[1])
	c.Out.Int(command.OneIf(!found && h.Set(args[1], args[2])))
	return nil
}

func hdel(c *command.Call, args [][]byte) error {
	if n := c.Tx.ExpireFieldsForPrimary(args[0], args[1:]); n > 0 {
		c.Out.Int(int64(n))
		return nil
	}
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	var deleted int64
	for _, field := range args[1:] {
		deleted += command.OneIf(h.Delete(field))
	}
	c.Out.Int(deleted)
	return nil
}

func hashField(c *command.Call, key, field []byte) (val []byte, found bool, err error) {
	h, err := readHash(c, key)
	if err == nil {
		val, found = h.Get(field)
	}
	return val, found, err
}

func hget(c *command.Call, args [][]byte) error {
	val, found, err := hashField(c, args[0], args[1])
	c.BulkOrNull(val, found)
	return err
}

func hstrlen(c *command.Call, args [][]byte) error {
	val, _, err := hashField(c, args[0], args[1])
	c.Out.Int(int64(len(val)))
	return err
}

func hexists(c *command.Call, args [][]byte) error {
	_, found, err := hashField(c, args[0], args[1])
	c.Out.Int(command.OneIf(found))
	return err
}

func hmget(c *command.Call, args [][]byte) error {
	h, err := readHash(c, args[0])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 1)
	write := func(i int) { c.BulkOrNull(h.Get(args[1+i])) }
	c.WriteEach(len(args)-1, write, write)
	return nil
}

func hlen(c *command.Call, args [][]byte) error {
	h, err := readHash(c, args[0])
	if err == nil {
		c.Out.Int(int64(h.Len()))
	}
	return err
}

func hgetall(c *command.Call, args [][]byte) error { return listHash(c, args[0], true, true) }
func hkeys(c *command.Call, args [][]byte) error   { return listHash(c, args[0], true, false) }
func hvals(c *command.Call, args [][]byte) error   { return listHash(c, args[0], false, true) }

func listHash(c *command.Call, key []byte, fields, values bool) error {
	h, err := readHash(c, key)
	if err != nil {
		return err
	}
	if fields && values {
		c.Out.Map(h.Len())
	} else {
		c.Out.Array(h.Len())
	}
	for field, val := range h.All() {
		if fields {
			c.Out.Bulk(field)
		}
		if values {
			c.Out.Bulk(val)
		}
		if c.Out.Overflowed() {
			break
		}
	}
	return nil
}

func hincrby(c *command.Call, args [][]byte) error {
	by, err := command.ParseInt(args[2])
	if err != nil {
		return err
	}
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	var n int64
	if val, ok := h.Get(args[1]); ok {
		if n, ok = number.ParseInt(val); !ok {
			return command.Error("ERR hash value is not an integer")
		}
	}
	sum := n + by
	if (sum > n) != (by > 0) {
		return command.ErrOverflow
	}
	setKeepingDeadline(h, args[1], strconv.AppendInt(c.Scratch(), sum, 10))
	c.Out.Int(sum)
	return nil
}

func hincrbyfloat(c *command.Call, args [][]byte) error {
	by, ok := number.ParseExtended(args[2])
	if !ok {
		return command.ErrNotFloat
	}
	if by.IsInf() {
		return command.Error("ERR value is NaN or Infinity")
	}
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	var n number.Extended
	if val, ok := h.Get(args[1]); ok {
		if n, ok = number.ParseExtended(val); !ok {
			return command.Error("ERR hash value is not a float")
		}
	}
	sum, ok := n.Add(by)
	if !ok {
		return command.ErrNotFinite
	}
	text := sum.Append(c.Scratch())
	setKeepingDeadline(h, args[1], text)
	c.Out.Bulk(text)
	return nil
}

func hrandfield(c *command.Call, args [][]byte) (err error) {
	var d command.RandomPick
	if len(args) > 1 {
		if d, err = command.ParseRandomPick(args[1:], "withvalues"); err != nil {
			return err
		}
	}
	h, err := readHash(c, args[0])
	if err != nil {
		return err
	}
	at := h.Indexed()
	return d.Reply(c, len(args) > 1, h.Len(), func(i int) {
		field, val := at(i)
		if c.Out.Bulk(field); d.Paired {
			c.Out.Bulk(val)
		}
	})
}

func hscan(c *command.Call, args [][]byte) error {
	return command.ScanElements(c, args, kv.Hash, func(cell *value.Cell, cursor uint64, page *command.ScanPage) uint64 {
		return hash.Of(cell).Scan(cursor, page.Count, func(field, val []byte) { page.Add(field, val) })
	})
}
