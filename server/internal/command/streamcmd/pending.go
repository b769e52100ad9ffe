package streamcmd

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

// streamIdleFor reports whether p was last delivered at least least milliseconds ago.
func streamIdleFor(p stream.Pending, least, now int64) bool { return least <= 0 || now-p.Time >= least }

// An xpendingQuery is the arguments of XPENDING's longer form.
type xpendingQuery struct {
	minIdle, count int64
	from, to       stream.ID
	consumer       [][]byte // only the first counts
}

func parseXpendingQuery(args [][]byte) (q xpendingQuery, err error) {
	if len(args) < 3 || len(args) > 6 {
		return q, command.ErrSyntax
	}
	if command.IsWord(args[0], "IDLE") {
		if q.minIdle, err = command.ParseInt(args[1]); err != nil {
			return q, err
		}
		if args = args[2:]; len(args) < 3 {
			return q, command.ErrSyntax
		}
	}
	if q.count, err = command.ParseInt(args[2]); err != nil {
		return q, err
	}
	q.consumer = args[3:]
	q.from, q.to, err = parseStreamRange(args[0], args[1])
	return q, err
}

func xpending(c *command.Call, args [][]byte) error {
	if len(args) == 2 {
		return xpendingSummary(c, args)
	}
	q, err := parseXpendingQuery(args[2:])
	if err != nil {
		return err
	}
	_, g, err := streamGroupAt(c, args[0], args[1], "")
	if err != nil {
		return err
	}
	pending := g.Pending(q.from)
	if len(q.consumer) > 0 {
		k, ok := g.Consumer(q.consumer[0])
		if !ok {
			c.Out.Array(0)
			return nil
		}
		pending = k.Pending(q.from)
	}
	start, n, now := c.Out.Len(), 0, c.NowMilli()
	for p := range pending {
		if int64(n) >= q.count || q.to.Less(p.ID) || c.Out.Overflowed() {
			break
		}
		if streamIdleFor(p, q.minIdle, now) {
			c.Out.Array(4)
			writeStreamID(c, p.ID)
			c.Out.BulkString(p.Owner())
			c.Out.Int(max(now-p.Time, 0))
			c.Out.Int(p.Count)
			n++
		}
	}
	c.Out.InsertArray(start, n)
	return nil
}

func xpendingSummary(c *command.Call, args [][]byte) error {
	_, g, err := streamGroupAt(c, args[0], args[1], "")
	if err != nil {
		return err
	}
	c.Out.Array(4)
	c.Out.Int(int64(g.NumPending()))
	if g.NumPending() == 0 {
		c.Out.Null()
		c.Out.Null()
		c.Out.NullArray()
		return nil
	}
	first, last := g.PendingBounds()
	writeStreamID(c, first)
	writeStreamID(c, last)
	start, n := c.Out.Len(), 0
	for k := range g.Consumers {
		if k.NumPending() > 0 {
			c.Out.Array(2)
			c.Out.BulkString(k.Name())
			c.Out.Bulk(strconv.AppendInt(c.Scratch(), int64(k.NumPending()), 10))
			n++
		}
	}
	c.Out.InsertArray(start, n)
	return nil
}

// A streamClaim is an XCLAIM or XAUTOCLAIM in progress.
type streamClaim struct {
	group         stream.Group
	consumer      stream.Consumer
	minIdle, time int64
	retries       int64 // the delivery count to set, unless negative
	force, justID bool
	lastID        stream.ID
	taken         int
}

// take hands over an entry, and writes it.
func (cl *streamClaim) take(c *command.Call, e stream.Entry, deliveries int64) {
	cl.taken++
	deliveries += command.OneIf(!cl.justID)
	if cl.retries >= 0 {
		deliveries = cl.retries
	}
	cl.consumer.Assign(e.ID, cl.time, deliveries)
	if cl.justID {
		writeStreamID(c, e.ID)
	} else {
		writeStreamEntry(c, e)
	}
}

// finish makes an array of what has been written since start.
func (cl *streamClaim) finish(c *command.Call, start int) {
	c.Out.InsertArray(start, cl.taken)
	if cl.taken > 0 {
		cl.consumer.See(c.NowMilli())
	}
}

func parseClaimInt(arg []byte, what, name string) (int64, error) {
	n, ok := number.ParseInt(arg)
	if !ok {
		return 0, command.Errorf("Invalid %s argument for %s", what, name)
	}
	return n, nil
}

func (cl *streamClaim) parseOptions(args [][]byte, now int64) (err error) {
	for i := 0; i < len(args) && err == nil; i++ {
		switch word, more := args[i], i+1 < len(args); {
		case command.IsWord(word, "FORCE"):
			cl.force = true
		case command.IsWord(word, "JUSTID"):
			cl.justID = true
		case more && command.IsWord(word, "IDLE"):
			i++
			cl.time, err = parseClaimInt(args[i], "IDLE option", "XCLAIM")
			cl.time = now - cl.time
		case more && command.IsWord(word, "TIME"):
			i++
			cl.time, err = parseClaimInt(args[i], "TIME option", "XCLAIM")
		case more && command.IsWord(word, "RETRYCOUNT"):
			i++
			cl.retries, err = parseClaimInt(args[i], "RETRYCOUNT option", "XCLAIM")
		case more && command.IsWord(word, "LASTID"):
			i++
			cl.lastID, err = parseStreamID(args[i])
		default:
			err = command.Errorf("Unrecognized XCLAIM option '%s'", command.Truncate(word, len(word)))
		}
	}
	if cl.time < 0 || cl.time > now {
		cl.time = now
	}
	return err
}

func xclaim(c *command.Call, args [][]byte) error {
	s, g, err := streamGroupAt(c, args[0], args[1], "")
	if err != nil {
		return err
	}
	now := c.NowMilli()
	cl := streamClaim{group: g, time: now, retries: -1}
	if cl.minIdle, err = parseClaimInt(args[3], "min-idle-time", "XCLAIM"); err != nil {
		return err
	}
	end := 4
	for end < len(args) && checkStreamIDs(args[end:end+1]) == nil {
		end++
	}
	if err := cl.parseOptions(args[end:], now); err != nil {
		return err
	}
	if at := g.Position(); at.Last.Less(cl.lastID) {
		g.Move(stream.Position{Last: cl.lastID, Read: at.Read})
	}
	cl.consumer = ensureConsumer(c, args[0], g, args[2])
	start := c.Out.Len()
	for _, arg := range args[4:end] {
		id, _ := parseStreamID(arg)
		e, exists := s.Get(id)
		switch p, pending := g.Find(id); {
		case !exists:
			g.Ack(id)
		case pending && streamIdleFor(p, cl.minIdle, now):
			cl.take(c, e, p.Count)
		case !pending && cl.force:
			cl.take(c, e, 1)
		}
	}
	cl.finish(c, start)
	return nil
}

// XAUTOCLAIM looks at no more than autoclaimEffort pending entries for each of COUNT.
const (
	autoclaimEffort   = 10
	autoclaimCount    = 100
	autoclaimMaxCount = math.MaxInt64 / 16
)

func parseAutoclaimOptions(args [][]byte) (count int64, justID bool, err error) {
	count = autoclaimCount
	for i := 0; i < len(args); i++ {
		switch {
		case i+1 < len(args) && command.IsWord(args[i], "COUNT"):
			i++
			if count, err = command.ParseInt(args[i]); err != nil || count < 1 || count > autoclaimMaxCount {
				return 0, false, command.Error("ERR COUNT must be > 0")
			}
		case command.IsWord(args[i], "JUSTID"):
			justID = true
		default:
			return 0, false, command.ErrSyntax
		}
	}
	return count, justID, nil
}

func xautoclaim(c *command.Call, args [][]byte) error {
	minIdle, err := parseClaimInt(args[3], "min-idle-time", "XAUTOCLAIM")
	if err != nil {
		return err
	}
	from, err := parseStreamStart(args[4])
	if err != nil {
		return err
	}
	count, justID, err := parseAutoclaimOptions(args[5:])
	if err != nil {
		return err
	}
	s, g, err := streamGroupAt(c, args[0], args[1], "")
	if err != nil {
		return err
	}
	cl := streamClaim{group: g, minIdle: minIdle, time: c.NowMilli(), retries: -1, justID: justID}
	cl.consumer = ensureConsumer(c, args[0], g, args[2])
	cursor, chosen, deleted := cl.sweep(s, from, count)
	c.Out.Array(3)
	writeStreamID(c, cursor)
	start := c.Out.Len()
	for _, p := range chosen {
		e, _ := s.Get(p.ID)
		cl.take(c, e, p.Count)
	}
	cl.finish(c, start)
	c.Out.Array(len(deleted))
	for _, id := range deleted {
		g.Ack(id)
		writeStreamID(c, id)
	}
	return nil
}

// sweep finds up to count pending entries that are idle or have been deleted, and
// where the next sweep should start.
func (cl *streamClaim) sweep(s stream.Stream, from stream.ID, count int64) (cursor stream.ID, idle []stream.Pending, deleted []stream.ID) {
	effort := count * autoclaimEffort
	for p := range cl.group.Pending(from) {
		if effort == 0 || int64(len(idle)+len(deleted)) == count {
			return p.ID, idle, deleted
		}
		effort--
		if _, ok := s.Get(p.ID); !ok {
			deleted = append(deleted, p.ID)
		} else if streamIdleFor(p, cl.minIdle, cl.time) {
			idle = append(idle, p)
		}
	}
	return stream.ID{}, idle, deleted
}
