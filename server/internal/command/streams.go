package command

import (
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/stream"
)

const (
	streamTrimSyntax = "MAXLEN | MINID> [= | ~] threshold [LIMIT count]"
	streamReadSyntax = "STREAMS key [key ...] id [id ...]"
)

// streamKey is for a subcommand, whose key comes after its name.
func streamKey(use keyUse) []keySpec { return []keySpec{{use: use, at: 2}} }

var streamFamily = family{title: "Streams", group: "stream", acl: aclStream, commands: []command{
	{
		name: "xadd", arity: -5, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyUpdate), run: xadd, since: "5.0.0", tips: tipVaries,
		syntax:  "key [NOMKSTREAM] [<" + streamTrimSyntax + "] <* | id> field value [field value ...]",
		summary: "Append an entry to a stream, and trim it if asked.",
	},
	{
		name: "xtrim", arity: -4, flags: write, keys: oneKey(keyRW | keyDelete), run: xtrim, since: "5.0.0", tips: tipVaries,
		event:  streamEvent("xtrim"),
		syntax: "key <" + streamTrimSyntax, summary: "Remove a stream's oldest entries.",
	},
	{
		name: "xdel", arity: -3, flags: write | fast, keys: oneKey(keyRW | keyDelete), run: xdel, since: "5.0.0",
		event:  streamEvent("xdel"),
		syntax: "key id [id ...]", summary: "Remove entries by their IDs.",
	},
	{
		name: "xsetid", arity: -3, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyUpdate), run: xsetid, since: "5.0.0",
		syntax:  "key last-id [ENTRIESADDED entries-added:integer] [MAXDELETEDID max-deleted-id]",
		summary: "Set a stream's last ID, and what it remembers of past entries.",
	},
	{
		name: "xlen", arity: 2, flags: readOnly | fast, keys: oneKey(keyRO), run: xlen, since: "5.0.0",
		syntax: "key", summary: "Count a stream's entries.",
	},
	{
		name: "xrange", arity: -4, flags: readOnly, keys: oneKey(reads), run: xrange, since: "5.0.0",
		syntax: "key start end [COUNT count]", summary: "Read the entries between two IDs, oldest first.",
	},
	{
		name: "xrevrange", arity: -4, flags: readOnly, keys: oneKey(reads), run: xrevrange, since: "5.0.0",
		syntax: "key end start [COUNT count]", summary: "Read the entries between two IDs, newest first.",
	},
	{
		name: "xread", arity: -4, flags: readOnly | blocking, run: xread, since: "5.0.0",
		keys: []keySpec{{use: reads, at: 1, keyword: "STREAMS", last: -1, share: 2}}, locate: locateStreamKeys,
		syntax:  "[COUNT count] [BLOCK milliseconds] " + streamReadSyntax,
		summary: "Read the entries after an ID in each stream, or wait for some.",
	},
	{
		name: "xreadgroup", arity: -7, flags: write | blocking, run: xreadgroup, since: "5.0.0",
		event: onlyMisses,
		keys:  []keySpec{{use: reads, at: 4, keyword: "STREAMS", last: -1, share: 2}}, locate: locateStreamKeys,
		syntax:  "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] " + streamReadSyntax,
		summary: "Take a group's next entries for a consumer, or read again those that it has pending.",
	},
	{
		name: "xack", arity: -4, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: xack, since: "5.0.0",
		event:  onlyMisses,
		syntax: "key group id [id ...]", summary: "Acknowledge entries, so that they are no longer pending.",
	},
	{
		name: "xpending", arity: -3, flags: readOnly, keys: oneKey(reads), run: xpending, since: "5.0.0", tips: tipVaries,
		syntax:  "key group [[IDLE min-idle-time:integer] start end count [consumer]]",
		summary: "Sum up or list the entries that a group has not acknowledged.",
	},
	{
		name: "xclaim", arity: -6, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: xclaim, since: "5.0.0", tips: tipVaries,
		event: onlyMisses,
		syntax: "key group consumer min-idle-time id [id ...] [IDLE milliseconds] [TIME unix-time-milliseconds] " +
			"[RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
		summary: "Hand the named pending entries to a consumer.",
	},
	{
		name: "xautoclaim", arity: -6, flags: write | fast, keys: oneKey(keyRW | keyDelete), run: xautoclaim, since: "6.2.0", tips: tipVaries,
		event:   onlyMisses,
		syntax:  "key group consumer min-idle-time start [COUNT count] [JUSTID]",
		summary: "Hand a consumer the pending entries that have been idle long enough.",
	},
	{name: "xgroup", arity: -2, since: "5.0.0", summary: "Manage consumer groups.", subcommands: []command{
		{
			name: "create", arity: -5, flags: write | denyOOM, keys: streamKey(keyRW | keyInsert), run: xgroupCreate, since: "5.0.0",
			event:   streamEvent("xgroup-create"),
			syntax:  "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read:integer]",
			summary: "Create a group that starts after an ID.",
		},
		{
			name: "setid", arity: -5, flags: write, keys: streamKey(keyRW | keyUpdate), run: xgroupSetID, since: "5.0.0",
			syntax: "key group <id | $> [ENTRIESREAD entries-read:integer]", summary: "Make a group go on from another ID.",
		},
		{
			name: "destroy", arity: 4, flags: write, keys: streamKey(keyRW | keyDelete), run: xgroupDestroy, since: "5.0.0",
			event:  streamEvent("xgroup-destroy"),
			syntax: "key group", summary: "Remove a group with its consumers.",
		},
		{
			name: "createconsumer", arity: 5, flags: write | denyOOM, keys: streamKey(keyRW | keyInsert), run: xgroupCreateConsumer, since: "6.2.0",
			event:  streamEvent("xgroup-createconsumer"),
			syntax: "key group consumer", summary: "Add a consumer to a group.",
		},
		{
			name: "delconsumer", arity: 5, flags: write, keys: streamKey(keyRW | keyDelete), run: xgroupDelConsumer, since: "5.0.0",
			event:  streamEvent("xgroup-delconsumer"),
			syntax: "key group consumer", summary: "Remove a consumer, and forget what it has pending.",
		},
	}},
	{name: "xinfo", arity: -2, since: "5.0.0", summary: "Inspect streams and their groups.", subcommands: []command{
		{
			name: "stream", arity: -3, flags: readOnly, keys: streamKey(reads), run: xinfoStream, since: "5.0.0",
			syntax: "key [FULL [COUNT count]]", summary: "Describe a stream.",
		},
		{
			name: "groups", arity: 3, flags: readOnly, keys: streamKey(reads), run: xinfoGroups, since: "5.0.0",
			syntax: "key", summary: "List a stream's groups, and how far behind each is.",
		},
		{
			name: "consumers", arity: 4, flags: readOnly, keys: streamKey(reads), run: xinfoConsumers, since: "5.0.0", tips: tipVaries,
			syntax: "key group", summary: "List a group's consumers.",
		},
	}},
}}

const errStreamID replyError = "ERR Invalid stream ID specified as stream command argument"

// streamAt lends a stream: to be changed, if the command is one that writes.
func (c *Call) streamAt(key []byte) (s stream.Stream, err error) {
	if c.cmd.is(write) {
		s.Cell, err = c.Tx.Edit(key, kv.Stream)
	} else {
		s.Cell, err = c.Tx.Read(key, kv.Stream)
	}
	return s, err
}

// existingStream is streamAt for a command that answers an absent key with an error.
func (c *Call) existingStream(key []byte, absent error) (stream.Stream, error) {
	s, err := c.streamAt(key)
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
	return parseStreamEdge(arg, 0, stream.ID.Next, replyError("ERR invalid start ID for the interval"))
}

func parseStreamRange(start, end []byte) (from, to stream.ID, err error) {
	if from, err = parseStreamStart(start); err == nil {
		to, err = parseStreamEdge(end, math.MaxUint64, stream.ID.Prev, replyError("ERR invalid end ID for the interval"))
	}
	return from, to, err
}

func (c *Call) writeStreamID(id stream.ID) { c.Out.Bulk(id.Append(c.scratch[:0])) }

func (c *Call) writeStreamEntry(e stream.Entry) {
	c.Out.Array(2)
	c.writeStreamID(e.ID)
	c.Out.Array(2 * e.Len())
	for name, val := range e.Fields {
		c.Out.Bulk(name)
		c.Out.Bulk(val)
	}
}

// writeStreamRange writes at most count entries, or all if count is 0.
func (c *Call) writeStreamRange(s stream.Stream, from, to stream.ID, reverse bool, count int64) {
	start, n := c.Out.Len(), 0
	for e := range s.Range(from, to, reverse) {
		c.writeStreamEntry(e)
		if n++; int64(n) == count || c.Out.Overflowed() {
			break
		}
	}
	c.Out.InsertArray(start, n)
}

func xlen(c *Call, args [][]byte) error {
	s, err := c.streamAt(args[0])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func xrange(c *Call, args [][]byte) error { return streamRange(c, args, args[1], args[2], false) }

func xrevrange(c *Call, args [][]byte) error { return streamRange(c, args, args[2], args[1], true) }

func streamRange(c *Call, args [][]byte, start, end []byte, reverse bool) error {
	from, to, err := parseStreamRange(start, end)
	if err != nil {
		return err
	}
	count := int64(math.MaxInt64)
	for rest := args[3:]; len(rest) > 0; rest = rest[2:] {
		if len(rest) < 2 || !isWord(rest[0], "COUNT") {
			return errSyntax
		}
		if count, err = parseInt(rest[1]); err != nil {
			return err
		}
	}
	s, err := c.streamAt(args[0])
	switch {
	case err != nil:
		return err
	case s.Exists() && count <= 0:
		c.Out.NullArray()
	default:
		c.writeStreamRange(s, from, to, reverse, count)
	}
	return nil
}
