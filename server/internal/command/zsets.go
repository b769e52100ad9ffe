package command

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/resp"
)

// The directions of a command that comes in a pair.
const (
	zsetUp   = false
	zsetDown = true
)

func (c *Call) readZSet(key []byte) (zset.ZSet, error) {
	cell, err := c.Tx.Read(key, kv.ZSet)
	return zset.Of(cell), err
}

func (c *Call) editZSet(key []byte) (zset.ZSet, error) {
	cell, err := c.Tx.Edit(key, kv.ZSet)
	return zset.Of(cell), err
}

// A zsetShape is how a reply lists members.
type zsetShape uint8

const (
	zsetBare  zsetShape = iota // member, member
	zsetFlat                   // member, score, member, score
	zsetPairs                  // [member, score], [member, score]
)

// zsetShape returns the usual shape for the client's protocol.
func (c *Call) zsetShape(withScores bool) zsetShape {
	switch {
	case !withScores:
		return zsetBare
	case c.Out.Protocol() == 2:
		return zsetFlat
	}
	return zsetPairs
}

// zsetHeader starts a list of n members.
func (c *Call) zsetHeader(shape zsetShape, n int) {
	if shape == zsetFlat {
		n *= 2
	}
	c.Out.Array(n)
}

// zsetMember writes one member, and reports whether there is room for more.
func (c *Call) zsetMember(shape zsetShape, member []byte, score float64) bool {
	if shape == zsetPairs {
		c.Out.Array(2)
	}
	c.Out.Bulk(member)
	if shape != zsetBare {
		c.Out.Double(score)
	}
	return !c.Out.Overflowed()
}

func (c *Call) zsetMembers(shape zsetShape, z zset.ZSet, span zset.Span, reverse bool) {
	z.Walk(span, reverse, func(member []byte, score float64) bool { return c.zsetMember(shape, member, score) })
}

func (c *Call) zsetScore(score float64, found bool) {
	if found {
		c.Out.Double(score)
	} else {
		c.Out.Null()
	}
}

type zaddOptions struct{ nx, xx, gt, lt, ch, incr bool }

// parse takes the options from the front of args, and returns the pairs that follow.
func (o *zaddOptions) parse(args [][]byte) ([][]byte, error) {
	for len(args) > 0 && o.take(args[0]) {
		args = args[1:]
	}
	switch {
	case len(args) == 0 || len(args)%2 != 0:
		return nil, errSyntax
	case o.nx && o.xx:
		return nil, replyError("ERR XX and NX options at the same time are not compatible")
	case o.gt && o.lt || o.nx && (o.gt || o.lt):
		return nil, replyError("ERR GT, LT, and/or NX options at the same time are not compatible")
	case o.incr && len(args) > 2:
		return nil, replyError("ERR INCR option supports a single increment-element pair")
	}
	return args, nil
}

func (o *zaddOptions) take(arg []byte) bool {
	switch {
	case isWord(arg, "nx"):
		o.nx = true
	case isWord(arg, "xx"):
		o.xx = true
	case isWord(arg, "gt"):
		o.gt = true
	case isWord(arg, "lt"):
		o.lt = true
	case isWord(arg, "ch"):
		o.ch = true
	case isWord(arg, "incr"):
		o.incr = true
	default:
		return false
	}
	return true
}

// decide returns the score that member is to have, if the options allow one.
// With INCR it may be NaN.
func (o *zaddOptions) decide(z zset.ZSet, member []byte, score float64) (float64, bool) {
	if *o == (zaddOptions{ch: o.ch}) {
		return score, true
	}
	old, found := z.Score(member)
	if !found {
		return score, !o.xx
	}
	if o.incr {
		score += old
	}
	refused := o.nx || o.gt && score <= old || o.lt && score >= old
	return score, !refused
}

// add sets a score if the options allow it, and reports whether the reply counts that.
func (o *zaddOptions) add(z zset.ZSet, member []byte, score float64) bool {
	if _, allowed := o.decide(z, member, score); !allowed {
		return false
	}
	outcome := z.Set(member, score)
	return outcome == zset.Added || o.ch && outcome == zset.Updated
}

func zadd(c *Call, args [][]byte) error    { return zaddWith(c, args, zaddOptions{}) }
func zincrby(c *Call, args [][]byte) error { return zaddWith(c, args, zaddOptions{incr: true}) }

func zaddWith(c *Call, args [][]byte, o zaddOptions) error {
	pairs, err := o.parse(args[1:])
	if err != nil {
		return err
	}
	scores := make([]float64, 0, 16)
	for i := 0; i < len(pairs); i += 2 {
		score, ok := number.ParseFloat(pairs[i])
		if !ok {
			return errNotFloat
		}
		scores = append(scores, score)
	}
	z, err := c.editZSet(args[0])
	if err != nil {
		return err
	}
	if o.incr {
		return zsetIncrement(c, z, &o, pairs[1], scores[0])
	}
	var n int64
	for i, score := range scores {
		n += oneIf(o.add(z, pairs[2*i+1], score))
	}
	c.Out.Int(n)
	return nil
}

func zsetIncrement(c *Call, z zset.ZSet, o *zaddOptions, member []byte, by float64) error {
	score, allowed := o.decide(z, member, by)
	if allowed {
		if math.IsNaN(score) {
			return replyError("ERR resulting score is not a number (NaN)")
		}
		z.Set(member, score)
		c.nameEvent("zincr")
	}
	c.zsetScore(score, allowed)
	return nil
}

func zrem(c *Call, args [][]byte) error {
	z, err := c.editZSet(args[0])
	if err != nil {
		return err
	}
	var n int64
	for _, member := range args[1:] {
		n += oneIf(z.Remove(member))
	}
	c.Out.Int(n)
	return nil
}

func zcard(c *Call, args [][]byte) error {
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	c.Out.Int(int64(z.Len()))
	return nil
}

func zscore(c *Call, args [][]byte) error {
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	c.zsetScore(z.Score(args[1]))
	return nil
}

func zmscore(c *Call, args [][]byte) error {
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 1)
	for _, member := range args[1:] {
		c.zsetScore(z.Score(member))
	}
	return nil
}

func zsetRank(reverse bool) handler {
	return func(c *Call, args [][]byte) error {
		withScore := len(args) == 3
		if len(args) > 3 {
			return errArity(c.cmd)
		} else if withScore && !isWord(args[2], "withscore") {
			return errSyntax
		}
		z, err := c.readZSet(args[0])
		if err != nil {
			return err
		}
		rank, found := z.Rank(args[1])
		if reverse {
			rank = z.Len() - 1 - rank
		}
		switch {
		case found && withScore:
			c.Out.Array(2)
			c.Out.Int(int64(rank))
			c.zsetScore(z.Score(args[1]))
		case found:
			c.Out.Int(int64(rank))
		case withScore:
			c.Out.NullArray()
		default:
			c.Out.Null()
		}
		return nil
	}
}

func zrandmember(c *Call, args [][]byte) (err error) {
	var d draw
	if len(args) > 1 {
		if d, err = parseDraw(args[1:], "withscores"); err != nil {
			return err
		}
	}
	z, err := c.readZSet(args[0])
	if err != nil {
		return err
	}
	write := func(i int) {
		member, score := z.Pick(i)
		if c.Out.Bulk(member); d.paired {
			c.Out.Double(score)
		}
	}
	switch {
	case len(args) > 1:
		return d.write(c, z.Len(), write)
	case z.Empty():
		c.Out.Null()
	default:
		write(randomPosition(z.Len()))
	}
	return nil
}

// zscan gives scores as strings, in RESP3 too. Redis packs whole scores as integers,
// and shows them here without an exponent.
func zscan(c *Call, args [][]byte) error {
	return scanElements(c, args, kv.ZSet, func(cell *value.Cell, cursor uint64, page *scanPage) uint64 {
		return zset.Of(cell).Scan(cursor, page.count, func(member []byte, score float64) {
			if cell.Large == nil && score == math.Trunc(score) && math.Abs(score) <= 1<<62 {
				page.add(member, strconv.AppendInt(nil, int64(score), 10))
			} else {
				page.add(member, resp.AppendDouble(nil, score))
			}
		})
	})
}
