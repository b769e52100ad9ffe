package command

import (
	"strings"
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

// objectKey is for a subcommand that looks at a key without reading its value.
var objectKey = []keySpec{{use: keyRO, at: 2}}

var objectFamily = family{title: "Inspecting keys and memory", group: "generic", commands: []command{
	{name: "object", arity: -2, since: "2.2.3", summary: "Look at how a key is kept, without counting as a use of it.", subcommands: []command{
		{
			name: "encoding", arity: 3, flags: readOnly, acl: aclKeyspace, keys: objectKey, run: objectEncoding, since: "2.2.3", tips: tipVaries,
			quiet:  true,
			syntax: "key", summary: "Name the form of a value, in Redis's terms.",
		},
		{
			name: "freq", arity: 3, flags: readOnly, acl: aclKeyspace, keys: objectKey, run: objectFreq, since: "4.0.0", tips: tipVaries,
			quiet:  true,
			syntax: "key", summary: "Give a key's logarithmic count of uses, under an LFU policy.",
		},
		{
			name: "idletime", arity: 3, flags: readOnly, acl: aclKeyspace, keys: objectKey, run: objectIdleTime, since: "2.2.3", tips: tipVaries,
			quiet:  true,
			syntax: "key", summary: "Give the seconds since a key was last used, unless the policy is LFU.",
		},
		{
			name: "refcount", arity: 3, flags: readOnly, acl: aclKeyspace, keys: objectKey, run: objectRefCount, since: "2.2.3", tips: tipVaries,
			quiet:  true,
			syntax: "key", summary: "Count the keys that share a value: always 1.",
		},
	}},
	memoryCommand,
}}

// objectMaxEmbedded is the length of the longest string that Redis calls "embstr".
const objectMaxEmbedded = 44

func objectEncoding(c *Call, args [][]byte) error {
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

func objectCountsUses(c *Call) bool {
	return strings.HasSuffix(c.engine.Settings().MaxMemoryPolicy, "-lfu")
}

func objectFreq(c *Call, args [][]byte) error {
	switch meta := c.Tx.Meta(args[0]); {
	case !meta.Exists():
		c.Out.Null()
	case !objectCountsUses(c):
		return replyError("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + objectPolicyNote)
	default:
		c.Out.Int(int64(meta.Frequency))
	}
	return nil
}

func objectIdleTime(c *Call, args [][]byte) error {
	switch meta := c.Tx.Meta(args[0]); {
	case !meta.Exists():
		c.Out.Null()
	case objectCountsUses(c):
		return replyError("ERR An LFU maxmemory policy is selected, idle time not tracked." + objectPolicyNote)
	default:
		c.Out.Int(max(c.now()-meta.Used, 0) / int64(time.Second))
	}
	return nil
}

func objectRefCount(c *Call, args [][]byte) error {
	if c.Tx.Meta(args[0]).Exists() {
		c.Out.Int(1)
	} else {
		c.Out.Null()
	}
	return nil
}
