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
	claims          bool
	minIdle         int64 // of the entries to claim
	grouped         bool
	group, consumer []byte
	keys, ids       [][]byte
}

// locateStreamKeys steps over the options, since a group may be called STREAMS.
func locateStreamKeys(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	for i := 1; i < len(argv); i++ {
		switch word := argv[i]; {
		case command.IsWord(word, "BLOCK") || command.IsWord(word, "COUNT") || command.IsWord(word, "CLAIM"):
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

func (r *streamRead) parse(c *command.Call, args [][]byte) (err error) {
	allowGroup := c.Cmd.Has(command.Write)
	for len(args) > 0 && err == nil {
		switch word, more := args[0], len(args)-1; {
		case more > 0 && command.IsWord(word, "BLOCK"):
			if c.Caller.InScript() {
				return command.Errorf("%s command is not allowed with BLOCK option from scripts", c.Argv[0])
			}
			r.timeout, err = command.ParseTimeoutMillis(args[1])
			r.blocks, args = true, args[2:]
		case more > 0 && command.IsWord(word, "COUNT"):
			r.count, err = command.ParseInt(args[1])
			r.count, args = max(r.count, 0), args[2:]
		case more > 0 && command.IsWord(word, "CLAIM"):
			if !allowGroup {
				return errOnlyXreadgroup("CLAIM")
			}
			r.minIdle, err = parseStreamAmount(args[1], "ERR min-idle-time must be a positive integer")
			r.claims, args = true, args[2:]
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
	start stream.Position // with NOACK, the group's before the read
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
	case r.grouped && (string(id) == "$" || string(id) == "+"):
		err = command.Errorf("The %[1]s ID is meaningless in the context of XREADGROUP: you want to read the history "+
			"of this consumer by specifying a proper ID, or use the > ID to get new messages. "+
			"The %[1]s ID would just return an empty result set.", id)
	case string(id) == "+" && src.Len() > 0:
		newest, _ := src.Newest()
		src.after, _ = newest.ID.Prev()
	case string(id) == "$" || string(id) == "+":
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
	if err := r.parse(c, args); err != nil {
		return err
	}
	return r.run(c, args)
}

func xreadgroup(c *command.Call, args [][]byte) error {
	var r streamRead
	if err := r.parse(c, args); err != nil {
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
		if r.noAck {
			src.start = src.group.Position()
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
		idle := r.claimable(src, c.NowMilli())
		if history := r.grouped && !src.fresh; !history && len(idle) == 0 && !src.HasAfter(src.after) {
			if r.grouped && c.ReadyKey == nil { // a retry is not the consumer's doing
				ensureConsumer(c, r.keys[i], src.group, r.consumer)
			}
			continue
		}
		if served++; !asMap {
			c.Out.Array(2)
		}
		c.Out.Bulk(r.keys[i])
		r.serve(c, r.keys[i], src, idle)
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
	// Other replies may have taken the memory that this one needed, which measuring it cannot tell.
	if r.noAck && c.Out.Overflowed() {
		for _, src := range sources {
			src.group.Move(src.start)
		}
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
		r.writeClaimed(c, src, r.claimable(src, c.NowMilli()))
		from, _ := after.Next()
		for e := range src.Range(from, stream.MaxID, false) {
			r.writeDelivery(c, e, 0, 0)
			if n++; int64(n) == r.count || c.Out.Overflowed() {
				break
			}
		}
		c.Out.Array(n)
	}
}

// wait pins each "$" and "+" to the ID that it means now.
func (r *streamRead) wait(args [][]byte, sources []streamSource) *command.Wait {
	w := &command.Wait{Keys: r.keys, Kind: kv.Stream, Timeout: r.timeout, Args: slices.Clone(args)}
	if r.grouped {
		w.ErrIfRemoved = command.Error("UNBLOCKED the stream key no longer exists")
	} else {
		for i, src := range sources {
			w.Args[len(args)-len(sources)+i] = src.after.Append(nil)
		}
	}
	if r.claims {
		w.RetryEvery = r.claimInterval()
	}
	if r.count == 0 {
		w.Args = slices.Insert(w.Args, len(args)-2*len(sources)-1, []byte("COUNT"), []byte(streamWaitCount))
	}
	return w
}

func (r *streamRead) serve(c *command.Call, key []byte, src streamSource, idle []stream.Pending) {
	from, _ := src.after.Next()
	if !r.grouped {
		writeStreamRange(c, src.Stream, from, stream.MaxID, false, r.count)
		return
	}
	k := ensureConsumer(c, key, src.group, r.consumer)
	start := c.Out.Len()
	if !src.fresh {
		c.Out.InsertArray(start, r.redeliver(c, src, k, from))
		return
	}
	r.writeClaimed(c, src, idle)
	for _, p := range idle {
		k.Assign(p.ID, c.NowMilli(), p.Count+1)
	}
	c.Out.InsertArray(start, r.deliver(c, src, k, from, len(idle)))
	k.See(c.NowMilli())
}

// deliver writes the group's next entries after n that were claimed, and returns the number of both.
func (r *streamRead) deliver(c *command.Call, src streamSource, k stream.Consumer, from stream.ID, n int) int {
	if n > 0 && int64(n) == r.count || !src.HasAfter(src.after) {
		return n
	}
	counter, at := src.Counter(), src.group.Position()
	for e := range src.Range(from, stream.MaxID, false) {
		r.writeDelivery(c, e, 0, 0)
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
