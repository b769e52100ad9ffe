package command

import (
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
)

var hashFamily = family{title: "Hashes", group: "hash", acl: aclHash, commands: []command{
	{
		name: "hset", arity: -4, element: 2, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyUpdate), run: hset, since: "2.0.0",
		event:  hashEvent("hset"),
		syntax: "key field value [field value ...]", summary: "Write fields, and count those that are new.",
	},
	{
		name: "hmset", arity: -4, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyUpdate), run: hmset, since: "2.0.0",
		event:  hashEvent("hset"),
		syntax: "key field value [field value ...]", summary: "As HSET, but answers OK.",
	},
	{
		name: "hsetnx", arity: 4, element: 2, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyInsert), run: hsetnx, since: "2.0.0",
		event:  hashEvent("hset"),
		syntax: "key field value", summary: "Write a field unless it exists.",
	},
	{
		name: "hget", arity: 3, element: 2, flags: readOnly | fast, keys: oneKey(reads), run: hget, since: "2.0.0",
		syntax: "key field", summary: "Read a field's value.",
	},
	{
		name: "hmget", arity: -3, flags: readOnly | fast, keys: oneKey(reads), run: hmget, since: "2.0.0",
		syntax: "key field [field ...]", summary: "Read several fields' values.",
	},
	{
		name: "hgetall", arity: 2, flags: readOnly, keys: oneKey(reads), run: hgetall, since: "2.0.0", tips: tipUnordered,
		syntax: "key", summary: "Read every field and its value.",
	},
	{
		name: "hkeys", arity: 2, flags: readOnly, keys: oneKey(reads), run: hkeys, since: "2.0.0", tips: tipUnordered,
		syntax: "key", summary: "List the fields.",
	},
	{
		name: "hvals", arity: 2, flags: readOnly, keys: oneKey(reads), run: hvals, since: "2.0.0", tips: tipUnordered,
		syntax: "key", summary: "List the values.",
	},
	{
		name: "hdel", arity: -3, element: 2, flags: write | fast, keys: oneKey(keyRW | keyDelete), run: hdel, since: "2.0.0",
		event:  hashEvent("hdel"),
		syntax: "key field [field ...]", summary: "Delete fields, and the key with its last one.",
	},
	{
		name: "hlen", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: hlen, since: "2.0.0",
		syntax: "key", summary: "Count the fields.",
	},
	{
		name: "hstrlen", arity: 3, flags: readOnly | fast, keys: oneKey(keyRO), run: hstrlen, since: "3.2.0",
		syntax: "key field", summary: "Count the bytes of a field's value.",
	},
	{
		name: "hexists", arity: 3, element: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: hexists, since: "2.0.0",
		syntax: "key field", summary: "Tell whether a field exists.",
	},
	{
		name: "hincrby", arity: 4, element: 2, flags: write | denyOOM | fast, keys: oneKey(modifies), run: hincrby, since: "2.0.0",
		event:  hashEvent("hincrby"),
		syntax: "key field increment:integer", summary: "Add to the integer in a field.",
	},
	{
		name: "hincrbyfloat", arity: 4, flags: write | denyOOM | fast, keys: oneKey(modifies), run: hincrbyfloat, since: "2.6.0",
		event:  hashEvent("hincrbyfloat"),
		syntax: "key field increment:double", summary: "Add to the decimal number in a field.",
	},
	{
		name: "hrandfield", arity: -2, flags: readOnly, keys: oneKey(reads), run: hrandfield, since: "6.2.0", tips: tipVaries,
		syntax: "key [count [WITHVALUES]]", summary: "Draw fields at random. A negative count allows repeats.",
	},
	{
		name: "hscan", arity: -3, flags: readOnly, keys: oneKey(reads), run: hscan, since: "2.8.0", tips: tipVaries,
		syntax: elementScanSyntax, summary: "Walk the fields and their values, a page at a time.",
	},
}}

func (c *Call) readHash(key []byte) (hash.Hash, error) {
	cell, err := c.Tx.Read(key, kv.Hash)
	return hash.Of(cell), err
}

func (c *Call) editHash(key []byte) (hash.Hash, error) {
	cell, err := c.Tx.Edit(key, kv.Hash)
	return hash.Of(cell), err
}

func hset(c *Call, args [][]byte) error {
	added, err := setHashFields(c, args[0], args[1:])
	c.Out.Int(added)
	return err
}

func hmset(c *Call, args [][]byte) error {
	_, err := setHashFields(c, args[0], args[1:])
	c.Out.OK()
	return err
}

func setHashFields(c *Call, key []byte, pairs [][]byte) (added int64, err error) {
	if len(pairs)%2 != 0 {
		return 0, errArity(c.cmd)
	}
	h, err := c.editHash(key)
	if err != nil {
		return 0, err
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		added += oneIf(h.Set(pairs[0], pairs[1]))
	}
	return added, nil
}

func hsetnx(c *Call, args [][]byte) error {
	h, err := c.editHash(args[0])
	if err != nil {
		return err
	}
	_, found := h.Get(args[1])
	c.Out.Int(oneIf(!found && h.Set(args[1], args[2])))
	return nil
}

func hdel(c *Call, args [][]byte) error {
	h, err := c.editHash(args[0])
	if err != nil {
		return err
	}
	var deleted int64
	for _, field := range args[1:] {
		deleted += oneIf(h.Delete(field))
	}
	c.Out.Int(deleted)
	return nil
}

func (c *Call) hashField(key, field []byte) (val []byte, found bool, err error) {
	h, err := c.readHash(key)
	if err == nil {
		val, found = h.Get(field)
	}
	return val, found, err
}

func hget(c *Call, args [][]byte) error {
	val, found, err := c.hashField(args[0], args[1])
	c.bulkOrNull(val, found)
	return err
}

func hstrlen(c *Call, args [][]byte) error {
	val, _, err := c.hashField(args[0], args[1])
	c.Out.Int(int64(len(val)))
	return err
}

func hexists(c *Call, args [][]byte) error {
	_, found, err := c.hashField(args[0], args[1])
	c.Out.Int(oneIf(found))
	return err
}

func hmget(c *Call, args [][]byte) error {
	h, err := c.readHash(args[0])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 1)
	for _, field := range args[1:] {
		c.bulkOrNull(h.Get(field))
	}
	return nil
}

func hlen(c *Call, args [][]byte) error {
	h, err := c.readHash(args[0])
	if err == nil {
		c.Out.Int(int64(h.Len()))
	}
	return err
}

func hgetall(c *Call, args [][]byte) error { return listHash(c, args[0], true, true) }
func hkeys(c *Call, args [][]byte) error   { return listHash(c, args[0], true, false) }
func hvals(c *Call, args [][]byte) error   { return listHash(c, args[0], false, true) }

func listHash(c *Call, key []byte, fields, values bool) error {
	h, err := c.readHash(key)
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

func hincrby(c *Call, args [][]byte) error {
	by, err := parseInt(args[2])
	if err != nil {
		return err
	}
	h, err := c.editHash(args[0])
	if err != nil {
		return err
	}
	var n int64
	if val, ok := h.Get(args[1]); ok {
		if n, ok = number.ParseInt(val); !ok {
			return replyError("ERR hash value is not an integer")
		}
	}
	sum := n + by
	if (sum > n) != (by > 0) {
		return errOverflow
	}
	h.Set(args[1], strconv.AppendInt(c.scratch[:0], sum, 10))
	c.Out.Int(sum)
	return nil
}

func hincrbyfloat(c *Call, args [][]byte) error {
	by, ok := number.ParseExtended(args[2])
	if !ok {
		return errNotFloat
	}
	if by.IsInf() {
		return replyError("ERR value is NaN or Infinity")
	}
	h, err := c.editHash(args[0])
	if err != nil {
		return err
	}
	var n number.Extended
	if val, ok := h.Get(args[1]); ok {
		if n, ok = number.ParseExtended(val); !ok {
			return replyError("ERR hash value is not a float")
		}
	}
	sum, ok := n.Add(by)
	if !ok {
		return errNotFinite
	}
	text := sum.Append(c.scratch[:0])
	h.Set(args[1], text)
	c.Out.Bulk(text)
	return nil
}

func hrandfield(c *Call, args [][]byte) (err error) {
	var d draw
	if len(args) > 1 {
		if d, err = parseDraw(args[1:], "withvalues"); err != nil {
			return err
		}
	}
	h, err := c.readHash(args[0])
	if err != nil {
		return err
	}
	at := h.Indexed()
	return d.answer(c, len(args) > 1, h.Len(), func(i int) {
		field, val := at(i)
		if c.Out.Bulk(field); d.paired {
			c.Out.Bulk(val)
		}
	})
}

func hscan(c *Call, args [][]byte) error {
	return scanElements(c, args, kv.Hash, func(cell *value.Cell, cursor uint64, page *scanPage) uint64 {
		return hash.Of(cell).Scan(cursor, page.count, func(field, val []byte) { page.add(field, val) })
	})
}
