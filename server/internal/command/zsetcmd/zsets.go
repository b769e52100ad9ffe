package zsetcmd

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
)

// The directions of a command that comes in a pair.
const (
	zsetUp   = false
	zsetDown = true
)

func readZSet(c *command.Call, key []byte) (zset.ZSet, error) {
	cell, err := c.Tx.Read(key, kv.ZSet)
	return zset.Of(cell), err
}

func editZSet(c *command.Call, key []byte) (zset.ZSet, error) {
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

// shapeFor returns the usual shape for the client's protocol.
func shapeFor(c *command.Call, withScores bool) zsetShape {
	switch {
	case !withScores:
		return zsetBare
	case c.Out.Protocol() == 2:
		return zsetFlat
	}
	return zsetPairs
}

// writeHeader starts a list of n members.
func writeHeader(c *command.Call, shape zsetShape, n int) {
	if shape == zsetFlat {
		n *= 2
	}
	c.Out.Array(n)
}

// writeMember writes one member, and reports whether there is room for more.
func writeMember(c *command.Call, shape zsetShape, member []byte, score float64) bool {
	if shape == zsetPairs {
		c.Out.Array(2)
	}
	c.Out.Bulk(member)
	if shape != zsetBare {
		c.Out.Double(score)
	}
	return !c.Out.Overflowed()
}

func writeMembers(c *command.Call, shape zsetShape, z zset.ZSet, span zset.Span, reverse bool) {
	z.Walk(span, reverse, func(member []byte, score float64) bool { return writeMember(c, shape, member, score) })
}

func writeScoreOf(c *command.Call, z zset.ZSet, member []byte) {
	score, found := z.Score(member)
	writeScore(c, score, found)
}

func writeScore(c *command.Call, score float64, found bool) {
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
		return nil, command.ErrSyntax
	case o.nx && o.xx:
		return nil, command.Error("ERR XX and NX options at the same time are not compatible")
	case o.gt && o.lt || o.nx && (o.gt || o.lt):
		return nil, command.Error("ERR GT, LT, and/or NX options at the same time are not compatible")
	case o.incr && len(args) > 2:
		return nil, command.Error("ERR INCR option supports a single increment-element pair")
	}
	return args, nil
}

func (o *zaddOptions) take(arg []byte) bool {
	switch {
	case command.IsWord(arg, "nx"):
		o.nx = true
	case command.IsWord(arg, "xx"):
		o.xx = true
	case command.IsWord(arg, "gt"):
		o.gt = true
	case command.IsWord(arg, "lt"):
		o.lt = true
	case command.IsWord(arg, "ch"):
		o.ch = true
	case command.IsWord(arg, "incr"):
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

func zadd(c *command.Call, args [][]byte) error    { return zaddWith(c, args, zaddOptions{}) }
func zincrby(c *command.Call, args [][]byte) error { return zaddWith(c, args, zaddOptions{incr: true}) }

func zaddWith(c *command.Call, args [][]byte, o zaddOptions) error {
	pairs, err := o.parse(args[1:])
	if err != nil {
		return err
	}
	scores := make([]float64, 0, 16)
	for i := 0; i < len(pairs); i += 2 {
		score, ok := number.ParseFloat(pairs[i])
		if !ok {
			return command.ErrNotFloat
		}
		scores = append(scores, score)
	}
	z, err := editZSet(c, args[0])
	if err != nil {
		return err
	}
	if o.incr {
		return zsetIncrement(c, z, &o, pairs[1], scores[0])
	}
	var n int64
	for i, score := range scores {
		n += command.OneIf(o.add(z, pairs[2*i+1], score))
	}
	c.Out.Int(n)
	return nil
}

func zsetIncrement(c *command.Call, z zset.ZSet, o *zaddOptions, member []byte, by float64) error {
	score, allowed := o.decide(z, member, by)
	if allowed {
		if math.IsNaN(score) {
			return command.Error("ERR resulting score is not a number (NaN)")
		}
		z.Set(member, score)
		c.NameEvent("zincr")
	}
	writeScore(c, score, allowed)
	return nil
}

func zrem(c *command.Call, args [][]byte) error {
	z, err := editZSet(c, args[0])
	if err != nil {
		return err
	}
	var n int64
	for _, member := range args[1:] {
		n += command.OneIf(z.Remove(member))
	}
	c.Out.Int(n)
	return nil
}

func zcard(c *command.Call, args [][]byte) error {
	z, err := readZSet(c, args[0])
	if err != nil {
		return err
	}
	c.Out.Int(int64(z.Len()))
	return nil
}

func zscore(c *command.Call, args [][]byte) error {
	z, err := readZSet(c, args[0])
	if err != nil {
		return err
	}
	writeScoreOf(c, z, args[1])
	return nil
}

func zmscore(c *command.Call, args [][]byte) error {
	z, err := readZSet(c, args[0])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 1)
	for _, member := range args[1:] {
		writeScoreOf(c, z, member)
	}
	return nil
}

func zsetRank(reverse bool) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		withScore := len(args) == 3
		if len(args) > 3 {
			return command.ErrArity(c.Cmd)
		} else if withScore && !command.IsWord(args[2], "withscore") {
			return command.ErrSyntax
		}
		z, err := readZSet(c, args[0])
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
			writeScoreOf(c, z, args[1])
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

func zrandmember(c *command.Call, args [][]byte) (err error) {
	var d command.RandomPick
	if len(args) > 1 {
		if d, err = command.ParseRandomPick(args[1:], "withscores"); err != nil {
			return err
		}
	}
	z, err := readZSet(c, args[0])
	if err != nil {
		return err
	}
	return d.Reply(c, len(args) > 1, z.Len(), func(i int) {
		member, score := z.Pick(i)
		if c.Out.Bulk(member); d.Paired {
			c.Out.Double(score)
		}
	})
}

// zscan gives scores as strings, in RESP3 too. Redis packs whole scores as integers,
// and shows them here without an exponent.
func zscan(c *command.Call, args [][]byte) error {
	return command.ScanElements(c, args, kv.ZSet, func(cell *value.Cell, cursor uint64, page *command.ScanPage) uint64 {
		return zset.Of(cell).Scan(cursor, page.Count, func(member []byte, score float64) {
			if cell.Large == nil && score == math.Trunc(score) && math.Abs(score) <= 1<<62 {
				page.Add(member, strconv.AppendInt(nil, int64(score), 10))
			} else {
				page.Add(member, resp.AppendDouble(nil, score))
			}
		})
	})
}
