package zsetcmd

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
)

// zsetBy is what the ends of a range are.
type zsetBy uint8

const (
	zsetByRank zsetBy = iota
	zsetByScore
	zsetByLex
)

// A zsetQuery is a range of a sorted set, and how to report it.
type zsetQuery struct {
	by      zsetBy
	reverse bool
	open    bool // options may choose by and reverse
	stores  bool // so WITHSCORES is not an option

	withScores    bool
	offset, limit int64 // a negative limit is none

	// The ends: by says which pair.
	ranks  [2]int64
	scores [2]zset.ScoreBound
	names  [2]zset.LexBound
}

// parse reads the two ends of the range and any options after them.
func (q *zsetQuery) parse(args [][]byte) error {
	if err := q.parseOptions(args[2:]); err != nil {
		return err
	}
	switch {
	case q.limit != -1 && q.by == zsetByRank:
		return command.Error("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.withScores && q.by == zsetByLex:
		return command.Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")
	}
	ends := [2][]byte{args[0], args[1]}
	if q.reverse && q.by != zsetByRank {
		ends = [2][]byte{args[1], args[0]}
	}
	var err error
	for i := 0; i < len(ends) && err == nil; i++ {
		switch q.by {
		case zsetByRank:
			q.ranks[i], err = command.ParseInt(ends[i])
		case zsetByScore:
			q.scores[i], err = zsetParseScoreBound(ends[i])
		case zsetByLex:
			q.names[i], err = zsetParseLexBound(ends[i])
		}
	}
	return err
}

func (q *zsetQuery) parseOptions(args [][]byte) (err error) {
	q.limit = -1
	for ; len(args) > 0; args = args[1:] {
		switch arg := args[0]; {
		case !q.stores && command.IsWord(arg, "withscores"):
			q.withScores = true
		case len(args) >= 3 && command.IsWord(arg, "limit"):
			if q.offset, err = command.ParseInt(args[1]); err != nil {
				return err
			}
			if q.limit, err = command.ParseInt(args[2]); err != nil {
				return err
			}
			args = args[2:]
		case q.open && !q.reverse && command.IsWord(arg, "rev"):
			q.reverse = true
		case q.open && q.by == zsetByRank && command.IsWord(arg, "byscore"):
			q.by = zsetByScore
		case q.open && q.by == zsetByRank && command.IsWord(arg, "bylex"):
			q.by = zsetByLex
		default:
			return command.ErrSyntax
		}
	}
	return nil
}

// zsetParseScoreBound is as lenient as C's strtod: nothing is zero, spaces may
// lead, and a number out of range becomes infinity or zero.
func zsetParseScoreBound(arg []byte) (bound zset.ScoreBound, err error) {
	arg, bound.Exclusive = bytes.CutPrefix(command.Truncate(arg, len(arg)), []byte("("))
	text := bytes.TrimLeft(arg, " \t\n\v\f\r")
	var ok bool
	if bound.Score, ok = number.ParseFloat(text); ok || len(arg) == 0 {
		return bound, nil
	}
	bound.Score, err = strconv.ParseFloat(string(text), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || math.IsNaN(bound.Score) || bytes.ContainsRune(text, '_') {
		return bound, command.Error("ERR min or max is not a float")
	}
	return bound, nil
}

func zsetParseLexBound(arg []byte) (zset.LexBound, error) {
	switch start := command.Truncate(arg, 2); {
	case string(start) == "-":
		return zset.LexBound{Infinite: -1}, nil
	case string(start) == "+":
		return zset.LexBound{Infinite: +1}, nil
	case len(arg) > 0 && (arg[0] == '(' || arg[0] == '['):
		return zset.LexBound{Member: arg[1:], Exclusive: arg[0] == '('}, nil
	}
	return zset.LexBound{}, command.Error("ERR min or max not valid string range item")
}

// span returns the members of z that the query selects.
func (q *zsetQuery) span(z zset.ZSet) zset.Span {
	switch q.by {
	case zsetByScore:
		return zsetPage(z.ByScore(q.scores[0], q.scores[1]), q.offset, q.limit, q.reverse)
	case zsetByLex:
		return zsetPage(z.ByLex(q.names[0], q.names[1]), q.offset, q.limit, q.reverse)
	}
	n := z.Len()
	start, stop := q.ranks[0], q.ranks[1]
	if start < 0 {
		start = max(start+int64(n), 0)
	}
	if stop < 0 {
		stop += int64(n)
	}
	if start > stop {
		return zset.Span{}
	}
	return zsetPage(zset.Span{To: n}, start, min(stop-start, int64(n))+1, q.reverse)
}

// zsetPage skips offset members from one end of s and keeps at most limit, unless
// that is negative.
func zsetPage(s zset.Span, offset, limit int64, reverse bool) zset.Span {
	if offset < 0 || offset >= int64(s.Len()) {
		return zset.Span{}
	}
	skip := int(offset)
	n := s.Len() - skip
	if limit >= 0 {
		n = int(min(int64(n), limit))
	}
	if reverse {
		return zset.Span{From: s.To - skip - n, To: s.To - skip}
	}
	return zset.Span{From: s.From + skip, To: s.From + skip + n}
}

// find parses a key and what follows it, and looks the range up.
func (q *zsetQuery) find(c *command.Call, args [][]byte) (z zset.ZSet, span zset.Span, err error) {
	if err = q.parse(args[1:]); err != nil {
		return z, span, err
	}
	if z, err = readZSet(c, args[0]); err != nil {
		return z, span, err
	}
	return z, q.span(z), nil
}

func zsetRead(preset zsetQuery) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		q := preset
		z, span, err := q.find(c, args)
		if err != nil {
			return err
		}
		shape := shapeFor(c, q.withScores)
		writeHeader(c, shape, span.Len())
		writeMembers(c, shape, z, span, q.reverse)
		return nil
	}
}

func zrangestore(c *command.Call, args [][]byte) error {
	q := zsetQuery{open: true, stores: true}
	source, span, err := q.find(c, args[1:])
	if err != nil {
		return err
	}
	destination := zset.Of(c.Tx.Replace(args[0], kv.ZSet))
	source.Walk(span, zsetUp, func(member []byte, score float64) bool {
		destination.Set(member, score)
		return true
	})
	c.Out.Int(int64(span.Len()))
	return nil
}

func zsetCount(by zsetBy) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		q := zsetQuery{by: by}
		_, span, err := q.find(c, args)
		if err != nil {
			return err
		}
		c.Out.Int(int64(span.Len()))
		return nil
	}
}

func zsetTrim(by zsetBy) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		q := zsetQuery{by: by}
		if err := q.parse(args[1:]); err != nil {
			return err
		}
		z, err := editZSet(c, args[0])
		if err != nil {
			return err
		}
		span := q.span(z)
		z.RemoveSpan(span)
		c.Out.Int(int64(span.Len()))
		return nil
	}
}
