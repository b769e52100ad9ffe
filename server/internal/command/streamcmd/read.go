package streamcmd

import (
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

// streamWaitCount is the COUNT of a read that had to wait, if it named none.
const streamWaitCount = "1000"

// A streamRead is the arguments of XREAD or XREADGROUP.
type streamRead struct {
	count           int64 // per stream; 0 is no limit
	blocks, noAck   bool
	timeout         time.Duration
	grouped         bool
	group, consumer []byte
	keys, ids       [][]byte
}

// locateStreamKeys steps over the options, since a group may be called STREAMS.
func locateStreamKeys(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	for i := 1; i < len(argv); i++ {
		switch word := argv[i]; {
		case command.IsWord(word, "BLOCK") || command.IsWord(word, "COUNT"):
			i++
		case command.IsWord(word, "GROUP"):
			i += 2
		case command.IsWord(word, "STREAMS"):
			n := len(argv) - i - 1
			if n == 0 || n%2 != 0 {
				return dst, false
			}
			for k := range n / 2 {
				dst = append(dst, command.KeyRef{At: i + 1 + k, Use: command.Reads})
			}
			return dst, true
		case !command.IsWord(word, "NOACK"):
			return dst, false
		}
	}
	return dst, false
}

func errOnlyXreadgroup(option string) error {
	return command.Errorf("The %s option is only supported by XREADGROUP. You called XREAD instead.", option)
}

func (r *streamRead) parse(args [][]byte, allowGroup bool) (err error) {
	for len(args) > 0 && err == nil {
		switch word, more := args[0], len(args)-1; {
		case more > 0 && command.IsWord(word, "BLOCK"):
			r.timeout, err = command.ParseTimeoutMillis(args[1])
			r.blocks, args = true, args[2:]
		case more > 0 && command.IsWord(word, "COUNT"):
			r.count, err = command.ParseInt(args[1])
			r.count, args = max(r.count, 0), args[2:]
		case more > 0 && command.IsWord(word, "STREAMS"):
			if more%2 != 0 {
				return command.Error("ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.")
			}
			r.keys, r.ids = args[1:1+more/2], args[1+more/2:]
			return nil
		case more > 1 && command.IsWord(word, "GROUP"):
			if !allowGroup {
				return errOnlyXreadgroup("GROUP")
			}
			r.grouped, r.group, r.consumer, args = true, args[1], args[2], args[3:]
		case command.IsWord(word, "NOACK"):
			if !allowGroup {
				return errOnlyXreadgroup("NOACK")
			}
			r.noAck, args = true, args[1:]
		default:
			return command.ErrSyntax
		}
	}
	if err == nil {
		err = command.ErrSyntax
	}
	return err
}

// A streamSource is one stream of a read.
type streamSource struct {
	stream.Stream
	group stream.Group
	after stream.ID
	fresh bool // ">": the group's new entries, not the consumer's pending ones
}

func (r *streamRead) open(c *command.Call, key, id []byte) (src streamSource, err error) {
	if r.grouped {
		src.Stream, src.group, err = streamGroupAt(c, key, r.group, " in XREADGROUP with GROUP option")
	} else {
		src.Stream, err = streamAt(c, key)
	}
	switch {
	case err != nil && c.ReadyKey != nil: // the key holds a stream, so the group is missing
		err = command.Error("NOGROUP the consumer group this client was blocked on no longer exists")
	case err != nil:
	case string(id) == "$" && r.grouped:
		err = command.Error("ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history " +
			"of this consumer by specifying a proper ID, or use the > ID to get new messages. " +
			"The $ ID would just return an empty result set.")
	case string(id) == "$":
		src.after = src.Marks().Last
	case string(id) == ">" && !r.grouped:
		err = command.Error("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	case string(id) == ">":
		src.fresh = true
	default:
		src.after, err = parseStreamID(id)
		src.fresh = r.grouped && src.after == stream.MaxID // how Redis spells ">" inside
	}
	return src, err
}

func xread(c *command.Call, args [][]byte) error {
	var r streamRead
	if err := r.parse(args, false); err != nil {
		return err
	}
	return r.run(c, args)
}

func xreadgroup(c *command.Call, args [][]byte) error {
	var r streamRead
	if err := r.parse(args, true); err != nil {
		return err
	}
	if !r.grouped {
		return command.Error("ERR Missing GROUP option for XREADGROUP")
	}
	return r.run(c, args)
}

func (r *streamRead) run(c *command.Call, args [][]byte) error {
	sources := make([]streamSource, 0, 4)
	if c.ReadyKey != nil {
		i := slices.IndexFunc(r.keys, c.MayTake)
		r.keys, r.ids = r.keys[i:i+1], r.ids[i:i+1]
	}
	for i, key := range r.keys {
		src, err := r.open(c, key, r.ids[i])
		if err != nil {
			return err
		}
		sources = append(sources, src)
	}
	// Entries that a group has read with NOACK cannot be read again, so their reply must not be refused.
	if r.noAck {
		c.Out.Expect(func() { r.measure(c, sources) })
		if err := c.CheckReply(); err != nil {
			return err
		}
	}
	start, served, asMap := c.Out.Len(), 0, c.Out.Protocol() == 3
	for i, src := range sources {
		if src.fresh {
			src.after = src.group.Position().Last
		}
		if history := r.grouped && !src.fresh; !history && !src.HasAfter(src.after) {
			continue
		}
		if served++; !asMap {
			c.Out.Array(2)
		}
		c.Out.Bulk(r.keys[i])
		r.serve(c, r.keys[i], src)
	}
	switch {
	case served > 0 && asMap:
		c.Out.InsertMap(start, served)
	case served > 0:
		c.Out.InsertArray(start, served)
	case r.blocks:
		return r.wait(args, sources)
	default:
		c.Out.NullArray()
	}
	return nil
}

// measure writes at least as much as delivering the group's next entries would, and changes nothing.
func (r *streamRead) measure(c *command.Call, sources []streamSource) {
	c.Out.Array(len(sources))
	for i, src := range sources {
		c.Out.Array(2)
		c.Out.Bulk(r.keys[i])
		after, n := src.after, 0
		if src.fresh {
			after = src.group.Position().Last
		}
		from, _ := after.Next()
		for e := range src.Range(from, stream.MaxID, false) {
			writeStreamEntry(c, e)
			if n++; int64(n) == r.count || c.Out.Overflowed() {
				break
			}
		}
		c.Out.Array(n)
	}
}

// wait pins each "$" to the ID that it means now.
func (r *streamRead) wait(args [][]byte, sources []streamSource) *command.Wait {
	w := &command.Wait{Keys: r.keys, Kind: kv.Stream, Timeout: r.timeout, Args: slices.Clone(args)}
	if r.grouped {
		w.ErrIfRemoved = command.Error("UNBLOCKED the stream key no longer exists")
	} else {
		for i, src := range sources {
			w.Args[len(args)-len(sources)+i] = src.after.Append(nil)
		}
	}
	if r.count == 0 {
		w.Args = slices.Insert(w.Args, len(args)-2*len(sources)-1, []byte("COUNT"), []byte(streamWaitCount))
	}
	return w
}

func (r *streamRead) serve(c *command.Call, key []byte, src streamSource) {
	from, _ := src.after.Next()
	if !r.grouped {
		writeStreamRange(c, src.Stream, from, stream.MaxID, false, r.count)
		return
	}
	k := ensureConsumer(c, key, src.group, r.consumer)
	start, n := c.Out.Len(), 0
	if src.fresh {
		n = r.deliver(c, src, k, from)
	} else {
		n = r.redeliver(c, src, k, from)
	}
	c.Out.InsertArray(start, n)
	k.See(c.NowMilli())
}

// deliver writes the group's next entries, and returns their number.
func (r *streamRead) deliver(c *command.Call, src streamSource, k stream.Consumer, from stream.ID) (n int) {
	counter, at := src.Counter(), src.group.Position()
	for e := range src.Range(from, stream.MaxID, false) {
		writeStreamEntry(c, e)
		at = counter.Advance(at, e.ID)
		if !r.noAck {
			k.Assign(e.ID, c.NowMilli(), 1)
		}
		if n++; int64(n) == r.count || c.Out.Overflowed() {
			break
		}
	}
	src.group.Move(at)
	return n
}

// redeliver writes the consumer's pending entries, and returns their number.
func (r *streamRead) redeliver(c *command.Call, src streamSource, k stream.Consumer, from stream.ID) (n int) {
	for p := range k.Pending(from) {
		if e, ok := src.Get(p.ID); ok {
			writeStreamEntry(c, e)
			k.Assign(p.ID, c.NowMilli(), p.Count+1)
		} else {
			c.Out.Array(2)
			writeStreamID(c, p.ID)
			c.Out.NullArray()
		}
		if n++; int64(n) == r.count || c.Out.Overflowed() {
			break
		}
	}
	return n
}
