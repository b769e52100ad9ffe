package keycmd

import (
	"errors"
	"math"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// DumpFamily holds DUMP and RESTORE.
var DumpFamily = command.Family{Title: "Moving values", Group: "generic", ACL: command.ACLKeyspace, Commands: []command.Command{
	{
		Name: "dump", Arity: 2, Since: "2.6.0", Run: dump,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key", Summary: "Serialize a value in Redis's format, without its TTL.",
	},
	{
		Name: "restore", Arity: -4, Since: "2.6.0", Run: restore,
		Flags: command.Write | command.DenyOOM, ACL: command.ACLDangerous,
		Keys: command.OneKey(command.Overwrites), Event: command.TransferEvent("", "restore"),
		Syntax:  "key ttl:integer serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency:integer]",
		Summary: "Create a key from what DUMP gave, here or in Redis.",
	},
}}

func dump(c *command.Call, args [][]byte) error {
	if kind, cell, _ := c.Tx.Peek(args[0]); kind == kv.None {
		c.Out.Null()
	} else {
		c.Out.Bulk(rdb.Dump(kind, cell))
	}
	return nil
}

type restoreOptions struct {
	replace, absolute bool
	idle, frequency   int64 // -1 unless given
}

func parseRestoreOptions(args [][]byte) (o restoreOptions, err error) {
	o.idle, o.frequency = -1, -1
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch {
		case command.IsWord(args[0], "replace"):
			o.replace = true
		case command.IsWord(args[0], "absttl"):
			o.absolute = true
		case command.IsWord(args[0], "idletime") && len(args) > 1 && o.frequency < 0:
			args = args[1:]
			if o.idle, err = command.ParseInt(args[0]); o.idle < 0 {
				err = command.Error("ERR Invalid IDLETIME value, must be >= 0")
			}
		case command.IsWord(args[0], "freq") && len(args) > 1 && o.idle < 0:
			args = args[1:]
			if o.frequency, err = command.ParseInt(args[0]); o.frequency < 0 || o.frequency > math.MaxUint8 {
				err = command.Error("ERR Invalid FREQ value, must be >= 0 and <= 255")
			}
		default:
			err = command.ErrSyntax
		}
	}
	return o, err
}

func restore(c *command.Call, args [][]byte) error {
	o, err := parseRestoreOptions(args[3:])
	if err != nil {
		return err
	}
	e := kv.Entry{DB: c.Tx.DB(), Key: args[0]}
	if !o.replace && c.Tx.Kind(e.Key) != kv.None {
		return command.Error("BUSYKEY Target key name already exists.")
	}
	ttl, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	if ttl < 0 {
		return command.Error("ERR Invalid TTL value, must be >= 0")
	}
	if e.Kind, e.Value, err = rdb.Restore(args[2]); err != nil {
		return payloadError(err)
	}
	if e.Deadline = ttl; ttl != 0 && !o.absolute {
		e.Deadline += c.Now() / int64(time.Millisecond) // as in Redis, an overflow is in the past
	}
	if !kv.DropOverdue(&e, c.Tx.ExpiryTime()) {
		c.Tx.Delete(e.Key)
		c.Out.OK()
		return nil
	}
	e.Deadline = c.Tx.AllowedDeadline(e.Deadline)
	if byUses := c.Caller.UsesLFU(); byUses && o.frequency >= 0 {
		e.Used, e.Frequency = c.Now(), uint8(o.frequency)
	} else if !byUses && o.idle >= 0 {
		e.Used = rdb.UsedAt(c.Now(), uint64(o.idle))
	}
	if err := c.Tx.Put(&e); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

// payloadError keeps Redis's words, and adds the reason where Redis might have
// taken the payload.
func payloadError(err error) error {
	cause, ok := errors.AsType[*rdb.Fault](err)
	switch {
	case !ok:
		return command.Error("ERR DUMP payload version or checksum are wrong")
	case cause.Cause != nil:
		return command.Errorf("Bad data format: %s", cause.Reason)
	}
	return command.Error("ERR Bad data format")
}
