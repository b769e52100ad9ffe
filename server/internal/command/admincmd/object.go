package admincmd

import (
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// objectKey is for a subcommand that looks at a key without reading its value.
var objectKey = []command.KeySpec{{Use: command.KeyRO, At: 2}}

// ObjectFamily holds OBJECT and MEMORY.
var ObjectFamily = command.Family{Title: "Inspecting keys and memory", Group: "generic", Commands: []command.Command{
	{Name: "object", Arity: -2, Since: "2.2.3", Summary: "Look at how a key is kept, without counting as a use of it.", Subcommands: []command.Command{
		{
			Name: "encoding", Arity: 3, Since: "2.2.3", Run: objectEncoding,
			Flags: command.ReadOnly, ACL: command.ACLKeyspace,
			Keys: objectKey, NoEvents: true,
			Tips:   command.TipVaries,
			Syntax: "key", Summary: "Name the form of a value, in Redis's terms.",
		},
		{
			Name: "freq", Arity: 3, Since: "4.0.0", Run: engine.WithSession(objectFreq),
			Flags: command.ReadOnly, ACL: command.ACLKeyspace,
			Keys: objectKey, NoEvents: true,
			Tips:   command.TipVaries,
			Syntax: "key", Summary: "Give a key's logarithmic count of uses, under an LFU policy.",
		},
		{
			Name: "idletime", Arity: 3, Since: "2.2.3", Run: engine.WithSession(objectIdleTime),
			Flags: command.ReadOnly, ACL: command.ACLKeyspace,
			Keys: objectKey, NoEvents: true,
			Tips:   command.TipVaries,
			Syntax: "key", Summary: "Give the seconds since a key was last used, unless the policy is LFU.",
		},
		{
			Name: "refcount", Arity: 3, Since: "2.2.3", Run: objectRefCount,
			Flags: command.ReadOnly, ACL: command.ACLKeyspace,
			Keys: objectKey, NoEvents: true,
			Tips:   command.TipVaries,
			Syntax: "key", Summary: "Count the keys that share a value: always 1.",
		},
	}},
	memoryCommand,
}}

// objectMaxEmbedded is the length of the longest string that Redis calls "embstr".
const objectMaxEmbedded = 44

func objectEncoding(c *command.Call, args [][]byte) error {
	switch kind, cell, _ := c.Tx.Peek(args[0]); kind {
	case kv.None:
		c.Out.Null()
	case kv.String:
		c.Out.BulkString(objectStringEncoding(cell.Packed))
	default:
		c.Out.BulkString(kinds.Type(kind).Encoding(cell))
	}
	return nil
}

// objectStringEncoding returns the form that Redis's SET would give text.
func objectStringEncoding(text []byte) string {
	if len(text) > objectMaxEmbedded {
		return "raw"
	}
	if _, ok := number.ParseInt(text); ok {
		return "int"
	}
	return "embstr"
}

const objectPolicyNote = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectFreq(c *engine.Call, args [][]byte) error {
	switch meta := c.Tx.Meta(args[0]); {
	case !meta.Exists():
		c.Out.Null()
	case !c.UsesLFU():
		return command.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + objectPolicyNote)
	default:
		c.Out.Int(int64(meta.Frequency))
	}
	return nil
}

func objectIdleTime(c *engine.Call, args [][]byte) error {
	switch meta := c.Tx.Meta(args[0]); {
	case !meta.Exists():
		c.Out.Null()
	case c.UsesLFU():
		return command.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + objectPolicyNote)
	default:
		c.Out.Int(max(c.Now()-meta.Used, 0) / int64(time.Second))
	}
	return nil
}

func objectRefCount(c *command.Call, args [][]byte) error {
	if c.Tx.Meta(args[0]).Exists() {
		c.Out.Int(1)
	} else {
		c.Out.Null()
	}
	return nil
}
