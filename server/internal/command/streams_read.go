package command

import (
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/stream"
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
func locateStreamKeys(dst []keyRef, argv [][]byte) ([]keyRef, bool) {
	for i := 1; i < len(argv); i++ {
		switch word := argv[i]; {
		case isWord(word, "BLOCK") || isWord(word, "COUNT"):
			i++
		case isWord(word, "GROUP"):
			i += 2
		case isWord(word, "STREAMS"):
			n := len(argv) - i - 1
			if n == 0 || n%2 != 0 {
				return dst, false
			}
			for k := range n / 2 {
				dst = append(dst, keyRef{i + 1 + k, reads})
			}
			return dst, true
		case !isWord(word, "NOACK"):
			return dst, false
		}
	}
	return dst, false
}

func errOnlyXreadgroup(option string) error {
	return errorf("The %s option is only supported by XREADGROUP. You called XREAD instead.", option)
}

func (r *streamRead) parse(args [][]byte, allowGroup bool) (err error) {
	for len(args) > 0 && err == nil {
		switch word, more := args[0], len(args)-1; {
		case more > 0 && isWord(word, "BLOCK"):
			r.timeout, err = parseTimeoutMillis(args[1])
			r.blocks, args = true, args[2:]
		case more > 0 && isWord(word, "COUNT"):
			r.count, err = parseInt(args[1])
			r.count, args = max(r.count, 0), args[2:]
		case more > 0 && isWord(word, "STREAMS"):
			if more%2 != 0 {
				return replyError("ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.")
			}
			r.keys, r.ids = args[1:1+more/2], args[1+more/2:]
			return nil
		case more > 1 && isWord(word, "GROUP"):
			if !allowGroup {
				return errOnlyXreadgroup("GROUP")
			}
			r.grouped, r.group, r.consumer, args = true, args[1], args[2], args[3:]
		case isWord(word, "NOACK"):
			if !allowGroup {
				return errOnlyXreadgroup("NOACK")
			}
			r.noAck, args = true, args[1:]
		default:
			return errSyntax
		}
	}
	if err == nil {
		err = errSyntax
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

func (r *streamRead) open(c *Call, key, id []byte) (src streamSource, err error) {
	if r.grouped {
		src.Stream, src.group, err = c.streamGroupAt(key, r.group, " in XREADGROUP with GROUP option")
	} else {
		src.Stream, err = c.streamAt(key)
	}
	switch {
	case err != nil && c.readyKey != nil: // the key holds a stream, so the group is missing
		err = replyError("NOGROUP the consumer group this client was blocked on no longer exists")
	case err != nil:
	case string(id) == "$" && r.grouped:
		err = replyError("ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history " +
			"of this consumer by specifying a proper ID, or use the > ID to get new messages. " +
			"The $ ID would just return an empty result set.")
	case string(id) == "$":
		src.after = src.Marks().Last
	case string(id) == ">" && !r.grouped:
		err = replyError("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	case string(id) == ">":
		src.fresh = true
	default:
		src.after, err = parseStreamID(id)
		src.fresh = r.grouped && src.after == stream.MaxID // how Redis spells ">" inside
	}
	return src, err
}

func xread(c *Call, args [][]byte) error {
	var r streamRead
	if err := r.parse(args, false); err != nil {
		return err
	}
	return r.run(c, args)
}

func xreadgroup(c *Call, args [][]byte) error {
	var r streamRead
	if err := r.parse(args, true); err != nil {
		return err
	}
	if !r.grouped {
		return replyError("ERR Missing GROUP option for XREADGROUP")
	}
	return r.run(c, args)
}

func (r *streamRead) run(c *Call, args [][]byte) error {
	sources := make([]streamSource, 0, 4)
	if c.readyKey != nil {
		i := slices.IndexFunc(r.keys, c.mayTake)
		r.keys, r.ids = r.keys[i:i+1], r.ids[i:i+1]
	}
	for i, key := range r.keys {
		src, err := r.open(c, key, r.ids[i])
		if err != nil {
			return err
		}
		sources = append(sources, src)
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

// wait pins each "$" to the ID that it means now.
func (r *streamRead) wait(args [][]byte, sources []streamSource) *wait {
	w := &wait{keys: r.keys, kind: kv.Stream, timeout: r.timeout, args: slices.Clone(args)}
	if r.grouped {
		w.gone = replyError("UNBLOCKED the stream key no longer exists")
	} else {
		for i, src := range sources {
			w.args[len(args)-len(sources)+i] = src.after.Append(nil)
		}
	}
	if r.count == 0 {
		w.args = slices.Insert(w.args, len(args)-2*len(sources)-1, []byte("COUNT"), []byte(streamWaitCount))
	}
	return w
}

func (r *streamRead) serve(c *Call, key []byte, src streamSource) {
	from, _ := src.after.Next()
	if !r.grouped {
		c.writeStreamRange(src.Stream, from, stream.MaxID, false, r.count)
		return
	}
	k := c.enrol(key, src.group, r.consumer)
	start, n := c.Out.Len(), 0
	if src.fresh {
		n = r.deliver(c, src, k, from)
	} else {
		n = r.redeliver(c, src, k, from)
	}
	c.Out.InsertArray(start, n)
	k.See(c.nowMilli())
}

// deliver writes the group's next entries, and returns their number.
func (r *streamRead) deliver(c *Call, src streamSource, k stream.Consumer, from stream.ID) (n int) {
	counter, at := src.Counter(), src.group.Position()
	for e := range src.Range(from, stream.MaxID, false) {
		c.writeStreamEntry(e)
		at = counter.Advance(at, e.ID)
		if !r.noAck {
			k.Assign(e.ID, c.nowMilli(), 1)
		}
		if n++; int64(n) == r.count || c.Out.Overflowed() {
			break
		}
	}
	src.group.Move(at)
	return n
}

// redeliver writes the consumer's pending entries, and returns their number.
func (r *streamRead) redeliver(c *Call, src streamSource, k stream.Consumer, from stream.ID) (n int) {
	for p := range k.Pending(from) {
		if e, ok := src.Get(p.ID); ok {
			c.writeStreamEntry(e)
			k.Assign(p.ID, c.nowMilli(), p.Count+1)
		} else {
			c.Out.Array(2)
			c.writeStreamID(p.ID)
			c.Out.NullArray()
		}
		if n++; int64(n) == r.count || c.Out.Overflowed() {
			break
		}
	}
	return n
}
