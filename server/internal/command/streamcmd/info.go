package streamcmd

import (
	"iter"

	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

// xinfoCount is how many entries of each list XINFO STREAM FULL shows unless told.
const xinfoCount = 10

func streamIDField(c *command.Call, name string, id stream.ID) {
	c.Out.BulkString(name)
	writeStreamID(c, id)
}

func streamCountField(c *command.Call, name string, n int64, known bool) {
	if c.Out.BulkString(name); known {
		c.Out.Int(n)
	} else {
		c.Out.Null()
	}
}

func streamEntryField(c *command.Call, name string, find func() (stream.Entry, bool)) {
	c.Out.BulkString(name)
	if e, ok := find(); ok {
		writeStreamEntry(c, e)
	} else {
		c.Out.Null()
	}
}

// streamHeadFields writes seven pairs. There is no radix tree: both of its fields
// count blocks.
func streamHeadFields(c *command.Call, s stream.Stream) {
	marks := s.Marks()
	oldest, _ := s.Oldest()
	c.IntField("length", int64(s.Len()))
	c.IntField("radix-tree-keys", int64(s.Blocks()))
	c.IntField("radix-tree-nodes", int64(s.Blocks())+1)
	streamIDField(c, "last-generated-id", marks.Last)
	streamIDField(c, "max-deleted-entry-id", marks.MaxDeleted)
	c.IntField("entries-added", marks.Added)
	streamIDField(c, "recorded-first-entry-id", oldest.ID)
}

// streamProgressFields writes three pairs.
func streamProgressFields(c *command.Call, s stream.Stream, g stream.Group) {
	at := g.Position()
	lag, known := s.Counter().Lag(at)
	streamIDField(c, "last-delivered-id", at.Last)
	streamCountField(c, "entries-read", at.Read, at.Read != stream.Unknown)
	streamCountField(c, "lag", lag, known)
}

func xinfoStream(c *command.Call, args [][]byte) error {
	s, err := existingStream(c, args[0], command.ErrNoSuchKey)
	if err != nil {
		return err
	}
	if len(args) > 1 {
		return xinfoFull(c, s, args[1:])
	}
	c.Out.Map(10)
	streamHeadFields(c, s)
	c.IntField("groups", int64(s.NumGroups()))
	streamEntryField(c, "first-entry", s.Oldest)
	streamEntryField(c, "last-entry", s.Newest)
	return nil
}

func xinfoFull(c *command.Call, s stream.Stream, options [][]byte) error {
	count := int64(xinfoCount)
	switch {
	case !command.IsWord(options[0], "FULL"):
		return c.ErrSubcommandSyntax()
	case len(options) == 3 && command.IsWord(options[1], "COUNT"):
		n, err := command.ParseInt(options[2])
		if err != nil {
			return err
		}
		if n >= 0 {
			count = n
		}
	case len(options) > 1:
		return c.ErrSubcommandSyntax()
	}
	c.Out.Map(9)
	streamHeadFields(c, s)
	c.Out.BulkString("entries")
	writeStreamRange(c, s, stream.ID{}, stream.MaxID, false, count)
	c.Out.BulkString("groups")
	c.Out.Array(s.NumGroups())
	for g := range s.Groups {
		writeStreamGroup(c, s, g, count)
	}
	return nil
}

func writeStreamGroup(c *command.Call, s stream.Stream, g stream.Group, count int64) {
	c.Out.Map(7)
	c.TextField("name", g.Name())
	streamProgressFields(c, s, g)
	c.IntField("pel-count", int64(g.NumPending()))
	streamPendingField(c, g.Pending(stream.ID{}), count, true)
	c.Out.BulkString("consumers")
	c.Out.Array(g.NumConsumers())
	for k := range g.Consumers {
		if c.Out.Overflowed() {
			break
		}
		c.Out.Map(5)
		c.TextField("name", k.Name())
		c.IntField("seen-time", k.Seen())
		c.IntField("active-time", k.Active())
		c.IntField("pel-count", int64(k.NumPending()))
		streamPendingField(c, k.Pending(stream.ID{}), count, false)
	}
}

// streamPendingField shows at most count entries, or all if count is 0.
func streamPendingField(c *command.Call, pending iter.Seq[stream.Pending], count int64, withOwner bool) {
	c.Out.BulkString("pending")
	start, n := c.Out.Len(), 0
	for p := range pending {
		c.Out.Array(3 + int(command.OneIf(withOwner)))
		if writeStreamID(c, p.ID); withOwner {
			c.Out.BulkString(p.Owner())
		}
		c.Out.Int(p.Time)
		c.Out.Int(p.Count)
		if n++; int64(n) == count || c.Out.Overflowed() {
			break
		}
	}
	c.Out.InsertArray(start, n)
}

func xinfoGroups(c *command.Call, args [][]byte) error {
	s, err := existingStream(c, args[0], command.ErrNoSuchKey)
	if err != nil {
		return err
	}
	c.Out.Array(s.NumGroups())
	for g := range s.Groups {
		c.Out.Map(6)
		c.TextField("name", g.Name())
		c.IntField("consumers", int64(g.NumConsumers()))
		c.IntField("pending", int64(g.NumPending()))
		streamProgressFields(c, s, g)
	}
	return nil
}

func xinfoConsumers(c *command.Call, args [][]byte) error {
	_, g, err := existingStreamGroup(c, args[0], args[1], command.ErrNoSuchKey)
	if err != nil {
		return err
	}
	c.Out.Array(g.NumConsumers())
	for k := range g.Consumers {
		c.Out.Map(4)
		c.TextField("name", k.Name())
		c.IntField("pending", int64(k.NumPending()))
		c.IntField("idle", max(c.NowMilli()-k.Seen(), 0))
		c.IntField("inactive", inactiveFor(k, c.NowMilli()))
	}
	return nil
}

// inactiveFor returns the milliseconds since a consumer was active, or -1 if it never was.
func inactiveFor(k stream.Consumer, now int64) int64 {
	if k.Active() == stream.Never {
		return -1
	}
	return max(now-k.Active(), 0)
}
