package command

import (
	"math"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

var keyspaceFamily = family{title: "Keys", group: "generic", acl: aclKeyspace, commands: []command{
	{
		name: "del", arity: -2, flags: write, keys: everyKey(removes, 1), run: del, since: "1.0.0", tips: tipSplit + tipSum,
		syntax: "key [key ...]", summary: "Delete keys. Their past stays readable.",
	},
	{
		name: "unlink", arity: -2, flags: write | fast, keys: everyKey(removes, 1), run: del, since: "4.0.0", tips: tipSplit + tipSum,
		syntax: "key [key ...]", summary: "Delete keys, as DEL does.",
	},
	{
		name: "exists", arity: -2, flags: readOnly | fast, keys: everyKey(keyRO, 1), run: exists, since: "1.0.0", tips: tipSplit + tipSum,
		syntax: "key [key ...]", summary: "Count the keys that exist.",
	},
	{
		name: "touch", arity: -2, flags: readOnly | fast, keys: everyKey(keyRO, 1), run: touch, since: "3.2.1", tips: tipSplit + tipSum,
		syntax: "key [key ...]", summary: "Mark keys as just used, and count those that exist.",
	},
	{
		name: "type", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: keyType, since: "1.0.0",
		syntax: "key", summary: "Name the type of a key's value.",
	},
	{
		name: "rename", arity: 3, flags: write, keys: twoKeys(takes, overwrites), run: rename, since: "1.0.0",
		event:  arrival("rename_from", "rename_to"),
		syntax: "key newkey:key", summary: "Give a key another name, replacing any key of that name.",
	},
	{
		name: "renamenx", arity: 3, flags: write | fast, keys: twoKeys(takes, creates), run: renamenx, since: "1.0.0",
		event:  arrival("rename_from", "rename_to"),
		syntax: "key newkey:key", summary: "Give a key another name, unless that is taken.",
	},
	{
		name: "copy", arity: -3, flags: write | denyOOM, keys: twoKeys(reads, overwrites), run: copyKey, since: "6.2.0",
		event:  arrival("", "copy_to"),
		syntax: "source:key destination:key [DB db] [REPLACE]", summary: "Copy a value and its TTL to another key.",
	},
	{
		name: "move", arity: 3, flags: write | fast, keys: oneKey(modifies), run: move, since: "1.0.0",
		event:  arrival("move_from", "move_to"),
		syntax: "key db", summary: "Move a key to another database, unless its name is taken there.",
	},
	{
		name: "keys", arity: 2, bare: true, flags: readOnly, acl: aclDangerous, scope: wholeStore, run: listKeys, since: "1.0.0",
		tips:   tipEverywhere + " " + tipUnordered,
		syntax: "[pattern]", summary: "List the keys that match a pattern, or all of them.",
	},
	{
		name: "scan", arity: -2, flags: readOnly, scope: wholeStore, run: scan, since: "2.8.0",
		tips:   tipVaries + " request_policy:special",
		syntax: "cursor:integer [MATCH pattern] [COUNT count] [TYPE type]", summary: "List the keys a page at a time.",
	},
	{
		name: "randomkey", arity: 1, flags: readOnly, scope: wholeStore, run: randomkey, since: "1.0.0",
		tips:    tipEverywhere + " " + tipVaries,
		summary: "Name a key at random.",
	},
	{
		name: "dbsize", arity: 1, flags: readOnly | fast, scope: wholeStore, run: dbsize, since: "1.0.0",
		tips:    tipEverywhere + tipSum,
		summary: "Count the keys of this database.",
	},
	{
		name: "flushdb", arity: -1, flags: write, acl: aclDangerous, scope: wholeStore, since: "1.0.0",
		run: flushWith((*keyspace.Tx).Flush), tips: tipEverywhere + tipAllSucceeded,
		syntax: "[ASYNC | SYNC]", summary: "Delete every key of this database. Their past stays readable.",
	},
	{
		name: "flushall", arity: -1, flags: write, acl: aclDangerous, scope: wholeStore, since: "1.0.0",
		run: flushWith((*keyspace.Tx).FlushAll), tips: tipEverywhere + tipAllSucceeded,
		syntax: "[ASYNC | SYNC]", summary: "Delete every key of every database. Their past stays readable.",
	},
}}

var aliasFamily = family{title: "Aliases", group: "generic", commands: []command{
	{name: "delete", aliasOf: "del", summary: "Another name for DEL."},
	{name: "clear", aliasOf: "flushdb", summary: "Another name for FLUSHDB."},
}}

const errSameKey replyError = "ERR source and destination objects are the same"

// countKeys answers how many of keys pass a test.
func countKeys(c *Call, keys [][]byte, test func(key []byte) bool) error {
	var n int64
	for _, key := range keys {
		n += oneIf(test(key))
	}
	c.Out.Int(n)
	return nil
}

func del(c *Call, args [][]byte) error {
	return countKeys(c, args, func(key []byte) bool { return c.Tx.Delete(key) != 0 })
}

func exists(c *Call, args [][]byte) error {
	return countKeys(c, args, func(key []byte) bool { return c.Tx.Meta(key).Exists() })
}

func touch(c *Call, args [][]byte) error { return countKeys(c, args, c.Tx.Touch) }

func keyType(c *Call, args [][]byte) error {
	c.Out.Status(c.Tx.Meta(args[0]).Kind.String())
	return nil
}

func rename(c *Call, args [][]byte) error {
	found, err := c.Tx.Move(args[0], c.Tx.DB(), args[1])
	if !found {
		return errNoSuchKey
	}
	c.Out.OK()
	return err
}

func renamenx(c *Call, args [][]byte) error {
	if !c.Tx.Meta(args[0]).Exists() {
		return errNoSuchKey
	}
	return transfer(c, c.Tx.Move, args[0], c.Tx.DB(), args[1], false)
}

// transfer copies or moves a key, and answers whether it did.
func transfer(c *Call, how func([]byte, int, []byte) (bool, error), src []byte, db int, dst []byte, replace bool) (err error) {
	done := false
	if replace || !existsIn(c.Tx, db, dst) {
		done, err = how(src, db, dst)
	}
	c.Out.Int(oneIf(done))
	return err
}

func existsIn(tx *keyspace.Tx, db int, key []byte) bool {
	defer tx.Select(tx.DB())
	tx.Select(db)
	return tx.Meta(key).Exists()
}

func copyKey(c *Call, args [][]byte) (err error) {
	source, destination := args[0], args[1]
	db, replace := c.Tx.DB(), false
	for args = args[2:]; len(args) > 0; args = args[1:] {
		switch {
		case isWord(args[0], "replace"):
			replace = true
		case isWord(args[0], "db") && len(args) > 1:
			args = args[1:]
			if db, err = parseDB(args[0]); err != nil {
				return err
			}
		default:
			return errSyntax
		}
	}
	if db == c.Tx.DB() && string(source) == string(destination) {
		return errSameKey
	}
	c.notifyIfAbsent(source)
	return transfer(c, c.Tx.Copy, source, db, destination, replace)
}

func move(c *Call, args [][]byte) error {
	db, err := parseDB(args[1])
	if err != nil {
		return err
	}
	if db == c.Tx.DB() {
		return errSameKey
	}
	return transfer(c, c.Tx.Move, args[0], db, args[0], false)
}

var matchAll = []byte("*")

func listKeys(c *Call, args [][]byte) error {
	pattern := matchAll
	if len(args) > 0 {
		pattern = args[0]
	}
	start, n := c.Out.Len(), 0
	c.Tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) {
		if glob.Match(pattern, key) {
			c.Out.Bulk(key)
			n++
		}
	})
	c.Out.InsertArray(start, n)
	return nil
}

// scanOptions are those of SCAN, and of the commands that scan one key.
type scanOptions struct {
	pattern []byte
	count   int
	kind    []byte
	typed   bool
}

// parseCursor is as lenient as C's strtoul: a sign is allowed, and nothing is zero.
func parseCursor(arg []byte) (uint64, error) {
	if len(arg) == 0 {
		return 0, nil
	}
	digits, negative := strings.CutPrefix(string(arg), "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return 0, replyError("ERR invalid cursor")
	}
	if negative {
		cursor = -cursor
	}
	return cursor, nil
}

func parseScanOptions(args [][]byte, allowType bool) (scanOptions, error) {
	o := scanOptions{pattern: matchAll, count: 10}
	for ; len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			return o, errSyntax
		case isWord(args[0], "match"):
			o.pattern = args[1]
		case isWord(args[0], "type") && allowType:
			o.kind, o.typed = args[1], true
		case isWord(args[0], "count"):
			n, err := parseInt(args[1])
			if err != nil {
				return o, err
			}
			if n < 1 {
				return o, errSyntax
			}
			o.count = int(min(n, math.MaxInt32))
		default:
			return o, errSyntax
		}
	}
	return o, nil
}

func scan(c *Call, args [][]byte) error {
	cursor, err := parseCursor(args[0])
	if err != nil {
		return err
	}
	o, err := parseScanOptions(args[1:], true)
	if err != nil {
		return err
	}
	page := scanPage{scanOptions: o}
	page.write(c, c.Tx.Scan(cursor, o.count, func(key []byte, kind kv.Kind) {
		if !o.typed || isWord(o.kind, kind.String()) {
			page.add(key)
		}
	}))
	return nil
}

func randomkey(c *Call, _ [][]byte) error {
	c.bulkOrNull(c.Tx.RandomKey())
	return nil
}

func dbsize(c *Call, _ [][]byte) error {
	c.Out.Int(c.Tx.Len())
	return nil
}

// flushWith treats ASYNC and SYNC alike: a flush frees whole slabs, not keys.
func flushWith(flush func(*keyspace.Tx)) handler {
	return func(c *Call, args [][]byte) error {
		if len(args) > 1 || len(args) == 1 && !isWord(args[0], "async") && !isWord(args[0], "sync") {
			return errSyntax
		}
		flush(c.Tx)
		c.Out.OK()
		return nil
	}
}
