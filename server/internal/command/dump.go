package command

import (
	"errors"
	"math"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

var dumpFamily = family{title: "Moving values", group: "generic", acl: aclKeyspace, commands: []command{
	{
		name: "dump", arity: 2, flags: readOnly, keys: oneKey(reads), run: dump, since: "2.6.0", tips: tipVaries,
		syntax: "key", summary: "Serialize a value in Redis's format, without its TTL.",
	},
	{
		name: "restore", arity: -4, flags: write | denyOOM, acl: aclDangerous, keys: oneKey(overwrites), run: restore, since: "2.6.0",
		event:   arrival("", "restore"),
		syntax:  "key ttl:integer serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency:integer]",
		summary: "Create a key from what DUMP gave, here or in Redis.",
	},
}}

func dump(c *Call, args [][]byte) error {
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
		case isWord(args[0], "replace"):
			o.replace = true
		case isWord(args[0], "absttl"):
			o.absolute = true
		case isWord(args[0], "idletime") && len(args) > 1 && o.frequency < 0:
			args = args[1:]
			if o.idle, err = parseInt(args[0]); o.idle < 0 {
				err = replyError("ERR Invalid IDLETIME value, must be >= 0")
			}
		case isWord(args[0], "freq") && len(args) > 1 && o.idle < 0:
			args = args[1:]
			if o.frequency, err = parseInt(args[0]); o.frequency < 0 || o.frequency > math.MaxUint8 {
				err = replyError("ERR Invalid FREQ value, must be >= 0 and <= 255")
			}
		default:
			err = errSyntax
		}
	}
	return o, err
}

func restore(c *Call, args [][]byte) error {
	o, err := parseRestoreOptions(args[3:])
	if err != nil {
		return err
	}
	e := kv.Entry{DB: c.Tx.DB(), Key: args[0]}
	if !o.replace && c.Tx.Kind(e.Key) != kv.None {
		return replyError("BUSYKEY Target key name already exists.")
	}
	ttl, err := parseInt(args[1])
	if err != nil {
		return err
	}
	if ttl < 0 {
		return replyError("ERR Invalid TTL value, must be >= 0")
	}
	if e.Kind, e.Value, err = rdb.Restore(args[2]); err != nil {
		return payloadError(err)
	}
	if e.Deadline = ttl; ttl != 0 && !o.absolute {
		e.Deadline += c.now() / int64(time.Millisecond) // as in Redis, an overflow is in the past
	}
	if e.ExpiredAt(c.now()) {
		c.Tx.Delete(e.Key)
		c.Out.OK()
		return nil
	}
	e.Deadline = c.Tx.Allowed(e.Deadline)
	if byUses := objectCountsUses(c); byUses && o.frequency >= 0 {
		e.Used, e.Frequency = c.now(), uint8(o.frequency)
	} else if !byUses && o.idle >= 0 {
		e.Used = rdb.UsedAt(c.now(), uint64(o.idle))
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
	fault, ok := errors.AsType[*rdb.Fault](err)
	switch {
	case !ok:
		return replyError("ERR DUMP payload version or checksum are wrong")
	case fault.Unsupported:
		return errorf("Bad data format: %s", fault.Reason)
	}
	return replyError("ERR Bad data format")
}
