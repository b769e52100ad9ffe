package streamcmd

import (
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	streamTrimSyntax = "MAXLEN | MINID> [= | ~] threshold [LIMIT count]"
	streamRefsSyntax = "[KEEPREF | DELREF | ACKED]"
	streamIDsSyntax  = streamRefsSyntax + " IDS numids:integer id [id ...]"
	streamReadSyntax = "STREAMS key [key ...] id [id ...]"
)

// streamKey is for a subcommand, whose key comes after its name.
func streamKey(use command.KeyUse) []command.KeySpec { return []command.KeySpec{{Use: use, At: 2}} }

// Family holds the commands on streams.
var Family = command.Family{Title: "Streams", Group: "stream", ACL: command.ACLStream, Commands: []command.Command{
	{
		Name: "xadd", Arity: -5, Since: "5.0.0", Run: xadd,
		Flags:   command.Write | command.DenyOOM | command.Fast,
		Keys:    command.OneKey(command.KeyRW | command.KeyUpdate),
		Tips:    command.TipVaries,
		Syntax:  "key [NOMKSTREAM] " + streamRefsSyntax + " [<" + streamTrimSyntax + "] <* | id> field value [field value ...]",
		Summary: "Append an entry to a stream, and trim it if asked.",
	},
	{
		Name: "xtrim", Arity: -4, Since: "5.0.0", Run: xtrim,
		Flags: command.Write,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.StreamEvent("xtrim"),
		Tips:   command.TipVaries,
		Syntax: "key <" + streamTrimSyntax + " " + streamRefsSyntax, Summary: "Remove a stream's oldest entries.",
	},
	{
		Name: "xdel", Arity: -3, Since: "5.0.0", Run: xdel,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.StreamEvent("xdel"),
		Syntax: "key id [id ...]", Summary: "Remove entries by their IDs.",
	},
	{
		Name: "xdelex", Arity: -5, Since: "8.2.0", Run: xdelex,
		Flags:   command.Write | command.Fast,
		Keys:    command.OneKey(command.KeyRW | command.KeyDelete),
		Syntax:  "key " + streamIDsSyntax,
		Summary: "Remove entries by their IDs, with a choice of what that means for groups.",
	},
	{
		Name: "xackdel", Arity: -6, Since: "8.2.0", Run: xackdel,
		Flags:   command.Write | command.Fast,
		Keys:    command.OneKey(command.KeyRW | command.KeyUpdate | command.KeyDelete),
		Syntax:  "key group " + streamIDsSyntax,
		Summary: "Acknowledge entries, and remove them as XDELEX does.",
	},
	{
		Name: "xsetid", Arity: -3, Since: "5.0.0", Run: xsetid,
		Flags:   command.Write | command.DenyOOM | command.Fast,
		Keys:    command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax:  "key last-id [ENTRIESADDED entries-added:integer] [MAXDELETEDID max-deleted-id]",
		Summary: "Set a stream's last ID, and what it remembers of past entries.",
	},
	{
		Name: "xlen", Arity: 2, Since: "5.0.0", Run: xlen,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.KeyRO),
		Syntax: "key", Summary: "Count a stream's entries.",
	},
	{
		Name: "xrange", Arity: -4, Since: "5.0.0", Run: xrange,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key start end [COUNT count]", Summary: "Read the entries between two IDs, oldest first.",
	},
	{
		Name: "xrevrange", Arity: -4, Since: "5.0.0", Run: xrevrange,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key end start [COUNT count]", Summary: "Read the entries between two IDs, newest first.",
	},
	{
		Name: "xread", Arity: -4, Since: "5.0.0", Run: xread,
		Flags:   command.ReadOnly | command.Blocking,
		Keys:    []command.KeySpec{{Use: command.Reads, At: 1, Keyword: "STREAMS", Last: -1, Share: 2}},
		Locate:  locateStreamKeys,
		Syntax:  "[COUNT count] [BLOCK milliseconds] " + streamReadSyntax,
		Summary: "Read the entries after an ID in each stream, or wait for some.",
	},
	{
		Name: "xreadgroup", Arity: -7, Since: "5.0.0", Run: xreadgroup,
		Flags:  command.Write | command.Blocking,
		Keys:   []command.KeySpec{{Use: command.Reads, At: 4, Keyword: "STREAMS", Last: -1, Share: 2}},
		Locate: locateStreamKeys, Event: command.OnlyMisses,
		Syntax:  "GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time:integer] [NOACK] " + streamReadSyntax,
		Summary: "Take a group's next entries for a consumer, or read again those that it has pending.",
	},
	{
		Name: "xack", Arity: -4, Since: "5.0.0", Run: xack,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.OnlyMisses,
		Syntax: "key group id [id ...]", Summary: "Acknowledge entries, so that they are no longer pending.",
	},
	{
		Name: "xpending", Arity: -3, Since: "5.0.0", Run: xpending,
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Tips:    command.TipVaries,
		Syntax:  "key group [[IDLE min-idle-time:integer] start end count [consumer]]",
		Summary: "Sum up or list the entries that a group has not acknowledged.",
	},
	{
		Name: "xclaim", Arity: -6, Flags: command.Write | command.Fast,
		Keys: command.OneKey(command.KeyRW | command.KeyUpdate), Run: xclaim, Since: "5.0.0", Tips: command.TipVaries,
		Event: command.OnlyMisses,
		Syntax: "key group consumer min-idle-time id [id ...] [IDLE milliseconds] [TIME unix-time-milliseconds] " +
			"[RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
		Summary: "Hand the named pending entries to a consumer.",
	},
	{
		Name: "xautoclaim", Arity: -6, Since: "6.2.0", Run: xautoclaim,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyDelete), Event: command.OnlyMisses,
		Tips:    command.TipVaries,
		Syntax:  "key group consumer min-idle-time start [COUNT count] [JUSTID]",
		Summary: "Hand a consumer the pending entries that have been idle long enough.",
	},
	{Name: "xgroup", Arity: -2, Since: "5.0.0", Summary: "Manage consumer groups.", Subcommands: []command.Command{
		{
			Name: "create", Arity: -5, Since: "5.0.0", Run: xgroupCreate,
			Flags: command.Write | command.DenyOOM,
			Keys:  streamKey(command.KeyRW | command.KeyInsert), Event: command.StreamEvent("xgroup-create"),
			Syntax:  "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read:integer]",
			Summary: "Create a group that starts after an ID.",
		},
		{
			Name: "setid", Arity: -5, Since: "5.0.0", Run: xgroupSetID,
			Flags:  command.Write,
			Keys:   streamKey(command.KeyRW | command.KeyUpdate),
			Syntax: "key group <id | $> [ENTRIESREAD entries-read:integer]", Summary: "Make a group go on from another ID.",
		},
		{
			Name: "destroy", Arity: 4, Since: "5.0.0", Run: xgroupDestroy,
			Flags: command.Write,
			Keys:  streamKey(command.KeyRW | command.KeyDelete), Event: command.StreamEvent("xgroup-destroy"),
			Syntax: "key group", Summary: "Remove a group with its consumers.",
		},
		{
			Name: "createconsumer", Arity: 5, Since: "6.2.0", Run: xgroupCreateConsumer,
			Flags: command.Write | command.DenyOOM,
			Keys:  streamKey(command.KeyRW | command.KeyInsert), Event: command.StreamEvent("xgroup-createconsumer"),
			Syntax: "key group consumer", Summary: "Add a consumer to a group.",
		},
		{
			Name: "delconsumer", Arity: 5, Since: "5.0.0", Run: xgroupDelConsumer,
			Flags: command.Write,
			Keys:  streamKey(command.KeyRW | command.KeyDelete), Event: command.StreamEvent("xgroup-delconsumer"),
			Syntax: "key group consumer", Summary: "Remove a consumer, and forget what it has pending.",
		},
	}},
	{Name: "xinfo", Arity: -2, Since: "5.0.0", Summary: "Inspect streams and their groups.", Subcommands: []command.Command{
		{
			Name: "stream", Arity: -3, Since: "5.0.0", Run: xinfoStream,
			Flags:  command.ReadOnly,
			Keys:   streamKey(command.Reads),
			Syntax: "key [FULL [COUNT count]]", Summary: "Describe a stream.",
		},
		{
			Name: "groups", Arity: 3, Since: "5.0.0", Run: xinfoGroups,
			Flags:  command.ReadOnly,
			Keys:   streamKey(command.Reads),
			Syntax: "key", Summary: "List a stream's groups, and how far behind each is.",
		},
		{
			Name: "consumers", Arity: 4, Since: "5.0.0", Run: xinfoConsumers,
			Flags:  command.ReadOnly,
			Keys:   streamKey(command.Reads),
			Tips:   command.TipVaries,
			Syntax: "key group", Summary: "List a group's consumers.",
		},
	}},
}}

const errStreamID command.Error = "ERR Invalid stream ID specified as stream command argument"

// streamAt returns the stream at key. It may be changed only if the running command is a
// write.
func streamAt(c *command.Call, key []byte) (s stream.Stream, err error) {
	if c.Cmd.Has(command.Write) {
		s.Cell, err = c.Tx.Edit(key, kv.Stream)
	} else {
		s.Cell, err = c.Tx.Read(key, kv.Stream)
	}
	return s, err
}

// existingStream is streamAt for a command that answers an absent key with an error.
func existingStream(c *command.Call, key []byte, absent error) (stream.Stream, error) {
	s, err := streamAt(c, key)
	if err == nil && !s.Exists() {
		err = absent
	}
	return s, err
}

func parseStreamID(arg []byte) (stream.ID, error) {
	id, ok := stream.ParseID(arg, 0)
	if !ok {
		return id, errStreamID
	}
	return id, nil
}

// checkStreamIDs lets a command refuse all of its IDs before it acts on any.
func checkStreamIDs(args [][]byte) error {
	for _, arg := range args {
		if _, err := parseStreamID(arg); err != nil {
			return err
		}
	}
	return nil
}

// parseStreamBound also takes "-" and "+". seq completes an ID that has none.
func parseStreamBound(arg []byte, seq uint64) (stream.ID, error) {
	id, ok := stream.ParseID(arg, seq)
	switch {
	case ok:
		return id, nil
	case string(arg) == "-":
		return stream.ID{}, nil
	case string(arg) == "+":
		return stream.MaxID, nil
	}
	return id, errStreamID
}

// parseStreamEdge reads one end of a range, which "(" moves inward by one.
func parseStreamEdge(arg []byte, seq uint64, inward func(stream.ID) (stream.ID, bool), beyond error) (stream.ID, error) {
	if len(arg) < 2 || arg[0] != '(' {
		return parseStreamBound(arg, seq)
	}
	id, ok := stream.ParseID(arg[1:], seq)
	if !ok {
		return id, errStreamID
	}
	if id, ok = inward(id); !ok {
		return id, beyond
	}
	return id, nil
}

func parseStreamStart(arg []byte) (stream.ID, error) {
	return parseStreamEdge(arg, 0, stream.ID.Next, command.Error("ERR invalid start ID for the interval"))
}

func parseStreamRange(start, end []byte) (from, to stream.ID, err error) {
	if from, err = parseStreamStart(start); err == nil {
		to, err = parseStreamEdge(end, math.MaxUint64, stream.ID.Prev, command.Error("ERR invalid end ID for the interval"))
	}
	return from, to, err
}

func writeStreamID(c *command.Call, id stream.ID) { c.Out.Bulk(id.Append(c.Scratch())) }

func writeStreamEntry(c *command.Call, e stream.Entry) {
	c.Out.Array(2)
	writeIDAndFields(c, e)
}

func writeIDAndFields(c *command.Call, e stream.Entry) {
	writeStreamID(c, e.ID)
	c.Out.Array(2 * e.Len())
	for name, val := range e.Fields {
		c.Out.Bulk(name)
		c.Out.Bulk(val)
	}
}

// writeStreamRange writes at most count entries, or all if count is 0.
func writeStreamRange(c *command.Call, s stream.Stream, from, to stream.ID, reverse bool, count int64) {
	start, n := c.Out.Len(), 0
	for e := range s.Range(from, to, reverse) {
		writeStreamEntry(c, e)
		if n++; int64(n) == count || c.Out.Overflowed() {
			break
		}
	}
	c.Out.InsertArray(start, n)
}

func xlen(c *command.Call, args [][]byte) error {
	s, err := streamAt(c, args[0])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func xrange(c *command.Call, args [][]byte) error {
	return streamRange(c, args, args[1], args[2], false)
}

func xrevrange(c *command.Call, args [][]byte) error {
	return streamRange(c, args, args[2], args[1], true)
}

func streamRange(c *command.Call, args [][]byte, start, end []byte, reverse bool) error {
	from, to, err := parseStreamRange(start, end)
	if err != nil {
		return err
	}
	count := int64(math.MaxInt64)
	for rest := args[3:]; len(rest) > 0; rest = rest[2:] {
		if len(rest) < 2 || !command.IsWord(rest[0], "COUNT") {
			return command.ErrSyntax
		}
		if count, err = command.ParseInt(rest[1]); err != nil {
			return err
		}
	}
	s, err := streamAt(c, args[0])
	switch {
	case err != nil:
		return err
	case s.Exists() && count <= 0:
		c.Out.NullArray()
	default:
		writeStreamRange(c, s, from, to, reverse, count)
	}
	return nil
}
