package zsetcmd

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
)

// A zsetSource is a sorted set, or a set whose members all score 1.
type zsetSource struct {
	cell   *value.Cell
	plain  bool // it is a set
	size   int
	weight float64
}

func readZSetSource(c *command.Call, key []byte) (s zsetSource, err error) {
	s = zsetSource{plain: c.Tx.Kind(key) == kv.Set, weight: 1}
	if s.plain {
		if s.cell, err = c.Tx.Read(key, kv.Set); err == nil {
			s.size = set.Of(s.cell).Len()
		}
	} else if s.cell, err = c.Tx.Read(key, kv.ZSet); err == nil {
		s.size = zset.Of(s.cell).Len()
	}
	return s, err
}

func (s zsetSource) score(member []byte) (float64, bool) {
	if s.plain {
		return 1, set.Of(s.cell).Has(member)
	}
	return zset.Of(s.cell).Score(member)
}

func (s zsetSource) all(visit zset.Visitor) {
	if !s.plain {
		zset.Of(s.cell).All()(visit)
		return
	}
	for member := range set.Of(s.cell).All() {
		if !visit(member, 1) {
			return
		}
	}
}

// weigh rounds its product, which could otherwise be fused with a later sum.
func (s zsetSource) weigh(score float64) float64 { return float64(s.weight * score) }

// zsetZeroNaN gives Redis's value for inf - inf and 0 × inf.
func zsetZeroNaN(score float64) float64 {
	if math.IsNaN(score) {
		return 0
	}
	return score
}

type zsetOperation uint8

const (
	zsetUnion zsetOperation = iota
	zsetInter
	zsetDiff
)

// A zsetCombination is a call of ZUNION, ZINTER, ZDIFF or one of their variants.
type zsetCombination struct {
	op             zsetOperation
	stores, counts bool // instead of listing

	sources         []zsetSource
	least, greatest bool // instead of the sum
	withScores      bool
	limit           int64

	memory command.WorkingMemory
	err    error // why there is no result
}

// entryCost is the memory of a zsetEntry, and of the copy that is made when the list of them grows.
// placeCost is about that of a member's slot in a map.
const entryCost, placeCost = 2 * 32, 56

// take reports whether n more bytes of working memory may be used.
func (x *zsetCombination) take(n int) bool {
	if x.err == nil {
		x.err = x.memory.Take(n)
	}
	return x.err == nil
}

// parse starts at numkeys. As in Redis, a wrong type is reported before a wrong option.
func (x *zsetCombination) parse(c *command.Call, args [][]byte) error {
	n, err := command.ParseInt(args[0])
	switch {
	case err != nil:
		return err
	case n < 1:
		return command.Errorf("at least 1 input key is needed for '%s' command", c.Cmd.FullName)
	case n >= int64(len(args)):
		return command.ErrSyntax
	}
	x.sources = make([]zsetSource, n)
	for i := range x.sources {
		if x.sources[i], err = readZSetSource(c, args[1+i]); err != nil {
			return err
		}
	}
	for options := args[1+n:]; len(options) > 0; {
		if options, err = x.parseOption(options[0], options[1:]); err != nil {
			return err
		}
	}
	if x.op != zsetDiff {
		// Redis adds scores up in this order too, which decides how sums round.
		slices.SortStableFunc(x.sources, func(a, b zsetSource) int { return cmp.Compare(a.size, b.size) })
	}
	return nil
}

func (x *zsetCombination) parseOption(word []byte, args [][]byte) (rest [][]byte, err error) {
	var ok bool
	switch merges := x.op != zsetDiff && !x.counts; {
	case merges && len(args) >= len(x.sources) && command.IsWord(word, "weights"):
		for i := range x.sources {
			if x.sources[i].weight, ok = number.ParseFloat(args[i]); !ok {
				return nil, command.Error("ERR weight value is not a float")
			}
		}
		return args[len(x.sources):], nil
	case merges && len(args) > 0 && command.IsWord(word, "aggregate"):
		x.least, x.greatest = command.IsWord(args[0], "min"), command.IsWord(args[0], "max")
		if x.least || x.greatest || command.IsWord(args[0], "sum") {
			return args[1:], nil
		}
	case !x.stores && !x.counts && command.IsWord(word, "withscores"):
		x.withScores = true
		return args, nil
	case x.counts && len(args) > 0 && command.IsWord(word, "limit"):
		if x.limit, ok = number.ParseInt(args[0]); !ok || x.limit < 0 {
			return nil, command.Error("ERR LIMIT can't be negative")
		}
		return args[1:], nil
	}
	return nil, command.ErrSyntax
}

// merge folds score into total. A NaN never wins a comparison.
func (x *zsetCombination) merge(total, score float64) float64 {
	switch {
	case x.least && score < total, x.greatest && score > total:
		return score
	case x.least, x.greatest:
		return total
	}
	return zsetZeroNaN(total + score)
}

// intersect visits the members of the smallest source that are in all the others.
func (x *zsetCombination) intersect(visit zset.Visitor) {
	first := x.sources[0]
	first.all(func(member []byte, score float64) bool {
		total := zsetZeroNaN(first.weigh(score))
		for _, other := range x.sources[1:] {
			score, found := other.score(member)
			if !found {
				return true
			}
			total = x.merge(total, other.weigh(score))
		}
		return visit(member, total)
	})
}

// A zsetEntry borrows its member from a source.
type zsetEntry struct {
	member []byte
	score  float64
}

// unite returns the entries of some sources, and each member's place among them.
func (x *zsetCombination) unite(sources []zsetSource) (entries []zsetEntry, places map[string]int) {
	expected := sources[len(sources)-1].size
	if !x.take(expected * placeCost) {
		return nil, nil
	}
	places = make(map[string]int, expected)
	for _, source := range sources {
		for member, score := range source.all {
			score = zsetZeroNaN(source.weigh(score))
			if at, seen := places[string(member)]; seen {
				entries[at].score = x.merge(entries[at].score, score)
				continue
			}
			if !x.take(entryCost+len(member)) || len(entries) >= expected && !x.take(placeCost) {
				return nil, nil
			}
			places[string(member)] = len(entries)
			entries = append(entries, zsetEntry{member, score})
		}
	}
	return entries, places
}

// subtract visits the members of the first source that are in none of the others.
// It asks each of those about each member, unless reading them once is less work.
func (x *zsetCombination) subtract(visit zset.Visitor) {
	first, others := x.sources[0], x.sources[1:]
	excluded := func(member []byte) bool {
		return slices.ContainsFunc(others, func(s zsetSource) bool {
			_, found := s.score(member)
			return found
		})
	}
	total := 0
	for _, other := range others {
		total += other.size
	}
	if total < first.size*(len(others)-1)/2 && len(others) > 1 {
		_, places := x.unite(others)
		excluded = func(member []byte) bool {
			_, found := places[string(member)]
			return found
		}
	}
	first.all(func(member []byte, score float64) bool { return excluded(member) || visit(member, score) })
}

// result returns the entries in a sorted set's order. The caller releases x.memory.
func (x *zsetCombination) result() (entries []zsetEntry, err error) {
	collect := func(member []byte, score float64) bool {
		entries = append(entries, zsetEntry{member, score})
		return x.take(entryCost)
	}
	switch x.op {
	case zsetUnion:
		entries, _ = x.unite(x.sources)
	case zsetInter:
		x.intersect(collect)
	case zsetDiff:
		x.subtract(collect)
	}
	if x.err != nil {
		return nil, x.err
	}
	slices.SortFunc(entries, func(a, b zsetEntry) int {
		if a.score != b.score {
			return cmp.Compare(a.score, b.score)
		}
		return bytes.Compare(a.member, b.member)
	})
	return entries, nil
}

func zsetCombine(op zsetOperation) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		x := zsetCombination{op: op, memory: c.WorkingMemory()}
		defer x.memory.Release()
		if err := x.parse(c, args); err != nil {
			return err
		}
		entries, err := x.result()
		if err != nil {
			return err
		}
		shape := shapeFor(c, x.withScores)
		writeHeader(c, shape, len(entries))
		for _, e := range entries {
			if !writeMember(c, shape, e.member, e.score) {
				break
			}
		}
		return nil
	}
}

func zsetCombineInto(op zsetOperation) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		x := zsetCombination{op: op, stores: true, memory: c.WorkingMemory()}
		defer x.memory.Release()
		if err := x.parse(c, args[1:]); err != nil {
			return err
		}
		entries, err := x.result()
		if err != nil {
			return err
		}
		destination := zset.Of(c.Tx.Replace(args[0], kv.ZSet))
		for _, e := range entries {
			destination.Set(e.member, e.score)
		}
		c.Out.Int(int64(len(entries)))
		return nil
	}
}

func zintercard(c *command.Call, args [][]byte) error {
	x := zsetCombination{op: zsetInter, counts: true}
	if err := x.parse(c, args); err != nil {
		return err
	}
	var n int64
	x.intersect(func([]byte, float64) bool {
		n++
		return n != x.limit
	})
	c.Out.Int(n)
	return nil
}
