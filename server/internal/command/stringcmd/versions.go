package stringcmd

import (
	"strconv"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// VersionFamily holds the commands that read and compare a key's version.
var VersionFamily = command.Family{Title: "Versions", Group: "history", Commands: []command.Command{
	{
		Name: "version", Arity: 2, Run: keyVersion,
		Flags: command.ReadOnly | command.Fast, ACL: command.ACLKeyspace,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Give a key's version, or 0 if it is absent.",
	},
	{
		Name: "getv", Arity: 2, Run: getv,
		Flags: command.ReadOnly | command.Fast, ACL: command.ACLString,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key", Summary: "Read a string and its version.",
	},
	{
		Name: "cas", Arity: -4, Run: cas,
		Flags: command.Write | command.DenyOOM | command.Fast, ACL: command.ACLString,
		Keys: command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.StringEvent("set"),
		Syntax:  "key version value [" + deadlineSyntax + " | PERSIST]",
		Summary: "Write a string if the key is at this version (0: absent), and give the new one. Keeps the TTL unless told.",
	},
	{
		Name: "cad", Arity: 3, Run: cad,
		Flags: command.Write | command.Fast, ACL: command.ACLKeyspace,
		Keys:   command.OneKey(command.Removes),
		Syntax: "key version", Summary: "Delete a key if it is at this version, and give the tombstone's.",
	},
}}

func errConflict(current uint64) error {
	return command.Error(command.ConflictCode + " current version is " + strconv.FormatUint(current, 10))
}

func keyVersion(c *command.Call, args [][]byte) error {
	c.Out.Int(int64(c.Tx.Meta(args[0]).Version))
	return nil
}

func getv(c *command.Call, args [][]byte) error {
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

func cas(c *command.Call, args [][]byte) error {
	expected, err := command.ParseVersion(args[1])
	if err != nil {
		return err
	}
	var o setOptions
	if err := o.parse(args[3:], optDeadline|optPersist); err != nil {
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
func cad(c *command.Call, args [][]byte) error {
	expected, err := command.ParseVersion(args[1])
	if err != nil {
		return err
	}
	if current := c.Tx.Meta(args[0]).Version; current != expected {
		return errConflict(current)
	}
	c.Out.Int(int64(c.Tx.Delete(args[0])))
	return nil
}
