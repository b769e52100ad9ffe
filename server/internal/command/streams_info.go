package command

import (
	"iter"

	"github.com/yoredb/yore/internal/value/stream"
)

// xinfoCount is how many entries of each list XINFO STREAM FULL shows unless told.
const xinfoCount = 10

func (c *Call) streamIDField(name string, id stream.ID) {
	c.Out.BulkString(name)
	c.writeStreamID(id)
}

func (c *Call) streamCountField(name string, n int64, known bool) {
	if c.Out.BulkString(name); known {
		c.Out.Int(n)
	} else {
		c.Out.Null()
	}
}

func (c *Call) streamEntryField(name string, find func() (stream.Entry, bool)) {
	c.Out.BulkString(name)
	if e, ok := find(); ok {
		c.writeStreamEntry(e)
	} else {
		c.Out.Null()
	}
}

// streamHeadFields writes seven pairs. There is no radix tree: both of its figures
// count blocks.
func (c *Call) streamHeadFields(s stream.Stream) {
	marks := s.Marks()
	oldest, _ := s.Oldest()
	c.intField("length", int64(s.Len()))
	c.intField("radix-tree-keys", int64(s.Blocks()))
	c.intField("radix-tree-nodes", int64(s.Blocks())+1)
	c.streamIDField("last-generated-id", marks.Last)
	c.streamIDField("max-deleted-entry-id", marks.MaxDeleted)
	c.intField("entries-added", marks.Added)
	c.streamIDField("recorded-first-entry-id", oldest.ID)
}

// streamProgressFields writes three pairs.
func (c *Call) streamProgressFields(s stream.Stream, g stream.Group) {
	at := g.Position()
	lag, known := s.Counter().Lag(at)
	c.streamIDField("last-delivered-id", at.Last)
	c.streamCountField("entries-read", at.Read, at.Read != stream.Unknown)
	c.streamCountField("lag", lag, known)
}

func xinfoStream(c *Call, args [][]byte) error {
	s, err := c.existingStream(args[0], errNoSuchKey)
	if err != nil {
		return err
	}
	if len(args) > 1 {
		return xinfoFull(c, s, args[1:])
	}
	c.Out.Map(10)
	c.streamHeadFields(s)
	c.intField("groups", int64(s.NumGroups()))
	c.streamEntryField("first-entry", s.Oldest)
	c.streamEntryField("last-entry", s.Newest)
	return nil
}

func xinfoFull(c *Call, s stream.Stream, options [][]byte) error {
	count := int64(xinfoCount)
	switch {
	case !isWord(options[0], "FULL"):
		return c.errSubcommandSyntax()
	case len(options) == 3 && isWord(options[1], "COUNT"):
		n, err := parseInt(options[2])
		if err != nil {
			return err
		}
		if n >= 0 {
			count = n
		}
	case len(options) > 1:
		return c.errSubcommandSyntax()
	}
	c.Out.Map(9)
	c.streamHeadFields(s)
	c.Out.BulkString("entries")
	c.writeStreamRange(s, stream.ID{}, stream.MaxID, false, count)
	c.Out.BulkString("groups")
	c.Out.Array(s.NumGroups())
	for g := range s.Groups {
		c.writeStreamGroup(s, g, count)
	}
	return nil
}

func (c *Call) writeStreamGroup(s stream.Stream, g stream.Group, count int64) {
	c.Out.Map(7)
	c.textField("name", g.Name())
	c.streamProgressFields(s, g)
	c.intField("pel-count", int64(g.NumPending()))
	c.streamPendingField(g.Pending(stream.ID{}), count, true)
	c.Out.BulkString("consumers")
	c.Out.Array(g.NumConsumers())
	for k := range g.Consumers {
		if c.Out.Overflowed() {
			break
		}
		c.Out.Map(4)
		c.textField("name", k.Name())
		c.intField("seen-time", k.Seen())
		c.intField("pel-count", int64(k.NumPending()))
		c.streamPendingField(k.Pending(stream.ID{}), count, false)
	}
}

// streamPendingField shows at most count entries, or all if count is 0.
func (c *Call) streamPendingField(pending iter.Seq[stream.Pending], count int64, withOwner bool) {
	c.Out.BulkString("pending")
	start, n := c.Out.Len(), 0
	for p := range pending {
		c.Out.Array(3 + int(oneIf(withOwner)))
		if c.writeStreamID(p.ID); withOwner {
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

func xinfoGroups(c *Call, args [][]byte) error {
	s, err := c.existingStream(args[0], errNoSuchKey)
	if err != nil {
		return err
	}
	c.Out.Array(s.NumGroups())
	for g := range s.Groups {
		c.Out.Map(6)
		c.textField("name", g.Name())
		c.intField("consumers", int64(g.NumConsumers()))
		c.intField("pending", int64(g.NumPending()))
		c.streamProgressFields(s, g)
	}
	return nil
}

func xinfoConsumers(c *Call, args [][]byte) error {
	_, g, err := c.existingStreamGroup(args[0], args[1], errNoSuchKey)
	if err != nil {
		return err
	}
	c.Out.Array(g.NumConsumers())
	for k := range g.Consumers {
		c.Out.Map(3)
		c.textField("name", k.Name())
		c.intField("pending", int64(k.NumPending()))
		c.intField("idle", max(c.nowMilli()-k.Seen(), 0))
	}
	return nil
}
