package keycmd

import (
	"math"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/store/keyspace"
)

// KeyspaceFamily holds the commands that find, copy, rename and delete keys.
var KeyspaceFamily = command.Family{Title: "Keys", Group: "generic", ACL: command.ACLKeyspace, Commands: []command.Command{
	{
		Name: "del", Arity: -2, Since: "1.0.0", Run: del,
		Flags:  command.Write,
		Keys:   command.EveryKey(command.Removes, 1),
		Tips:   command.TipSplit + command.TipSum,
		Syntax: "key [key ...]", Summary: "Delete keys. Their past stays readable.",
	},
	{
		Name: "unlink", Arity: -2, Since: "4.0.0", Run: del,
		Flags:  command.Write | command.Fast,
		Keys:   command.EveryKey(command.Removes, 1),
		Tips:   command.TipSplit + command.TipSum,
		Syntax: "key [key ...]", Summary: "Delete keys, as DEL does.",
	},
	{
		Name: "exists", Arity: -2, Since: "1.0.0", Run: exists,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.EveryKey(command.KeyRO, 1),
		Tips:   command.TipSplit + command.TipSum,
		Syntax: "key [key ...]", Summary: "Count the keys that exist.",
	},
	{
		Name: "touch", Arity: -2, Since: "3.2.1", Run: touch,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.EveryKey(command.KeyRO, 1),
		Tips:   command.TipSplit + command.TipSum,
		Syntax: "key [key ...]", Summary: "Mark keys as just used, and count those that exist.",
	},
	{
		Name: "type", Arity: 2, Since: "1.0.0", Run: keyType,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Name the type of a key's value.",
	},
	{
		Name: "rename", Arity: 3, Since: "1.0.0", Run: rename,
		Flags: command.Write,
		Keys:  command.TwoKeys(command.Takes, command.Overwrites), Event: command.TransferEvent("rename_from", "rename_to"),
		Syntax: "key newkey:key", Summary: "Give a key another name, replacing any key of that name.",
	},
	{
		Name: "renamenx", Arity: 3, Since: "1.0.0", Run: renamenx,
		Flags: command.Write | command.Fast,
		Keys:  command.TwoKeys(command.Takes, command.Creates), Event: command.TransferEvent("rename_from", "rename_to"),
		Syntax: "key newkey:key", Summary: "Give a key another name, unless that is taken.",
	},
	{
		Name: "copy", Arity: -3, Since: "6.2.0", Run: copyKey,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.TwoKeys(command.Reads, command.Overwrites), Event: command.TransferEvent("", "copy_to"),
		Syntax: "source:key destination:key [DB db] [REPLACE]", Summary: "Copy a value and its TTL to another key.",
	},
	{
		Name: "move", Arity: 3, Since: "1.0.0", Run: move,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.TransferEvent("move_from", "move_to"),
		Syntax: "key db", Summary: "Move a key to another database, unless its name is taken there.",
	},
	{
		Name: "keys", Arity: 2, Bare: true, Since: "1.0.0", Run: listKeys,
		Flags: command.ReadOnly, ACL: command.ACLDangerous, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + " " + command.TipUnordered,
		Syntax: "[pattern]", Summary: "List the keys that match a pattern, or all of them.",
	},
	{
		Name: "scan", Arity: -2, Since: "2.8.0", Run: scan,
		Flags: command.ReadOnly, Scope: command.WholeStore,
		Tips:   command.TipVaries + " request_policy:special",
		Syntax: "cursor:integer [MATCH pattern] [COUNT count] [TYPE type]", Summary: "List the keys a page at a time.",
	},
	{
		Name: "randomkey", Arity: 1, Since: "1.0.0", Run: randomkey,
		Flags: command.ReadOnly, Scope: command.WholeStore,
		Tips:    command.TipEverywhere + " " + command.TipVaries,
		Summary: "Name a key at random.",
	},
	{
		Name: "dbsize", Arity: 1, Since: "1.0.0", Run: dbsize,
		Flags: command.ReadOnly | command.Fast, Scope: command.WholeStore,
		Tips:    command.TipEverywhere + command.TipSum,
		Summary: "Count the keys of this database.",
	},
	{
		Name: "flushdb", Arity: -1, Since: "1.0.0", Run: flushWith((*keyspace.Tx).Flush),
		Flags: command.Write, ACL: command.ACLDangerous, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "[ASYNC | SYNC]", Summary: "Delete every key of this database. Their past stays readable.",
	},
	{
		Name: "flushall", Arity: -1, Since: "1.0.0", Run: flushWith((*keyspace.Tx).FlushAll),
		Flags: command.Write, ACL: command.ACLDangerous, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "[ASYNC | SYNC]", Summary: "Delete every key of every database. Their past stays readable.",
	},
}}

// AliasFamily holds other names for commands of KeyspaceFamily.
var AliasFamily = command.Family{Title: "Aliases", Group: "generic", Commands: []command.Command{
	{Name: "delete", AliasOf: "del", Summary: "Another name for DEL."},
	{Name: "clear", AliasOf: "flushdb", Summary: "Another name for FLUSHDB."},
}}

const errSameKey command.Error = "ERR source and destination objects are the same"

// countKeys answers how many of keys pass a test.
func countKeys(c *command.Call, keys [][]byte, test func(key []byte) bool) error {
	var n int64
	for _, key := range keys {
		n += command.OneIf(test(key))
	}
	c.Out.Int(n)
	return nil
}

func del(c *command.Call, args [][]byte) error {
	return countKeys(c, args, func(key []byte) bool { return c.Tx.Delete(key) != 0 })
}

func exists(c *command.Call, args [][]byte) error {
	return countKeys(c, args, func(key []byte) bool { return c.Tx.Meta(key).Exists() })
}

// touch counts as a use even under CLIENT NO-TOUCH.
func touch(c *command.Call, args [][]byte) error {
	defer func(was bool) { c.Tx.NoTouch = was }(c.Tx.NoTouch)
	c.Tx.NoTouch = false
	return countKeys(c, args, c.Tx.Touch)
}

func keyType(c *command.Call, args [][]byte) error {
	c.Out.Status(c.Tx.Meta(args[0]).Kind.String())
	return nil
}

func rename(c *command.Call, args [][]byte) error {
	found, err := c.Tx.Move(args[0], c.Tx.DB(), args[1])
	if !found {
		return command.ErrNoSuchKey
	}
	c.Out.OK()
	return err
}

func renamenx(c *command.Call, args [][]byte) error {
	if !c.Tx.Meta(args[0]).Exists() {
		return command.ErrNoSuchKey
	}
	return transfer(c, c.Tx.Move, args[0], c.Tx.DB(), args[1], false)
}

// transfer copies or moves a key, and answers whether it did.
func transfer(c *command.Call, how func([]byte, int, []byte) (bool, error), src []byte, db int, dst []byte, replace bool) (err error) {
	done := false
	if replace || !existsIn(c.Tx, db, dst) {
		done, err = how(src, db, dst)
	}
	c.Out.Int(command.OneIf(done))
	return err
}

func existsIn(tx *keyspace.Tx, db int, key []byte) bool {
	defer tx.Select(tx.DB())
	tx.Select(db)
	return tx.Meta(key).Exists()
}

func copyKey(c *command.Call, args [][]byte) (err error) {
	source, destination := args[0], args[1]
	db, replace := c.Tx.DB(), false
	for args = args[2:]; len(args) > 0; args = args[1:] {
		switch {
		case command.IsWord(args[0], "replace"):
			replace = true
		case command.IsWord(args[0], "db") && len(args) > 1:
			args = args[1:]
			if db, err = command.ParseDB(c.Caller, args[0]); err != nil {
				return err
			}
		default:
			return command.ErrSyntax
		}
	}
	if db == c.Tx.DB() && string(source) == string(destination) {
		return errSameKey
	}
	c.NotifyIfAbsent(source)
	return transfer(c, c.Tx.Copy, source, db, destination, replace)
}

func move(c *command.Call, args [][]byte) error {
	db, err := command.ParseDB(c.Caller, args[1])
	if err != nil {
		return err
	}
	if db == c.Tx.DB() {
		return errSameKey
	}
	return transfer(c, c.Tx.Move, args[0], db, args[0], false)
}

func listKeys(c *command.Call, args [][]byte) error {
	pattern := command.MatchAll
	if len(args) > 0 {
		pattern = args[0]
	}
	start, n := c.Out.Len(), 0
	c.Tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) {
		if !c.Out.Overflowed() && glob.Match(pattern, key) {
			c.Out.Bulk(key)
			n++
		}
	})
	c.Out.InsertArray(start, n)
	return nil
}

func scan(c *command.Call, args [][]byte) error {
	cursor, err := command.ParseCursor(args[0])
	if err != nil {
		return err
	}
	o, err := command.ParseScanOptions(args[1:], kv.None)
	if err != nil {
		return err
	}
	page := command.ScanPage{ScanOptions: o}
	page.Write(c, c.Tx.Scan(cursor, o.Count, func(key []byte, kind kv.Kind) {
		if !o.Typed || command.IsWord(o.Kind, kind.String()) {
			page.Add(key)
		}
	}))
	return nil
}

func randomkey(c *command.Call, _ [][]byte) error {
	c.BulkOrNull(c.Tx.RandomKey())
	return nil
}

func dbsize(c *command.Call, _ [][]byte) error {
	c.Out.Int(c.Tx.Len())
	return nil
}

// flushWith treats ASYNC and SYNC alike: a flush frees whole slabs, not keys.
func flushWith(flush func(*keyspace.Tx)) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		if len(args) > 1 || len(args) == 1 && !command.IsWord(args[0], "async") && !command.IsWord(args[0], "sync") {
			return command.ErrSyntax
		}
		flush(c.Tx)
		c.Out.OK()
		return nil
	}
}
