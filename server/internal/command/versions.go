package command

import (
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

var versionFamily = family{title: "Versions", group: "history", commands: []command{
	{
		name: "version", arity: 2, flags: readOnly | fast, acl: aclKeyspace, keys: oneKey(keyRO), run: keyVersion,
		syntax: "key", summary: "Give a key's version, or 0 if it is absent.",
	},
	{
		name: "getv", arity: 2, flags: readOnly | fast, acl: aclString, keys: oneKey(reads), run: getv,
		syntax: "key", summary: "Read a string and its version.",
	},
	{
		name: "cas", arity: -4, flags: write | denyOOM | fast, acl: aclString, keys: oneKey(keyRW | keyUpdate), run: cas,
		event:   stringEvent("set"),
		syntax:  "key version value [" + deadlineSyntax + " | PERSIST]",
		summary: "Write a string if the key is at this version (0: absent), and give the new one. Keeps the TTL unless told.",
	},
	{
		name: "cad", arity: 3, flags: write | fast, acl: aclKeyspace, keys: oneKey(removes), run: cad,
		syntax: "key version", summary: "Delete a key if it is at this version, and give the tombstone's.",
	},
}}

const conflictCode = "CONFLICT"

func errConflict(current uint64) error {
	return replyError(conflictCode + " current version is " + strconv.FormatUint(current, 10))
}

func parseVersion(arg []byte) (uint64, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < 0 {
		return 0, replyError("ERR version is not an integer or out of range")
	}
	return uint64(n), nil
}

func keyVersion(c *Call, args [][]byte) error {
	c.Out.Int(int64(c.Tx.Meta(args[0]).Version))
	return nil
}

func getv(c *Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	if !found {
		c.Out.Null()
		return err
	}
	c.Out.Array(2)
	c.Out.Bulk(value)
	c.Out.Int(int64(c.Tx.Version(args[0])))
	return nil
}

func cas(c *Call, args [][]byte) error {
	expected, err := parseVersion(args[1])
	if err != nil {
		return err
	}
	o, err := parseSetOptions(args[3:], optDeadline|optPersist)
	if err != nil {
		return err
	}
	deadline, err := o.deadline(c, kv.KeepDeadline)
	if err != nil {
		return err
	}
	switch meta := c.Tx.Meta(args[0]); {
	case meta.Version != expected:
		return errConflict(meta.Version)
	case meta.Exists() && meta.Kind != kv.String:
		return kv.ErrWrongType
	}
	version, err := c.Tx.Set(args[0], args[2], deadline)
	c.Out.Int(int64(version))
	return err
}

// cad answers 0 if the key is absent and was expected to be.
func cad(c *Call, args [][]byte) error {
	expected, err := parseVersion(args[1])
	if err != nil {
		return err
	}
	if current := c.Tx.Meta(args[0]).Version; current != expected {
		return errConflict(current)
	}
	c.Out.Int(int64(c.Tx.Delete(args[0])))
	return nil
}
