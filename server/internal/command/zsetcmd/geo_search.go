package zsetcmd

import (
	"cmp"
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/geo"
)

// A geoMatch is a place that a search found. member belongs to the source.
type geoMatch struct {
	member          []byte
	score, distance float64
}

// geoMatchCost is the memory of a geoMatch, and of the copy that is made when the list of them grows.
const geoMatchCost = 2 * 40

func geoSearch(form geoForm) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		q := geoQuery{form: form}
		return q.run(c, args)
	}
}

func geosearchstore(c *command.Call, args [][]byte) error {
	q := geoQuery{form: geoByOptions, stores: true, destination: args[0]}
	return q.run(c, args[1:])
}

// run takes the arguments from the source key on.
func (q *geoQuery) run(c *command.Call, args [][]byte) (err error) {
	if q.source, err = readZSet(c, args[0]); err != nil {
		return err
	}
	if err := q.parse(c, args[1:]); err != nil {
		return err
	}
	memory := c.WorkingMemory()
	defer memory.Release()
	matches, err := q.find(&memory)
	if err != nil {
		return err
	}
	if matches = q.arrange(matches); q.stores {
		q.store(c, matches)
	} else {
		q.reply(c, matches)
	}
	return nil
}

func (q *geoQuery) find(memory *command.WorkingMemory) (matches []geoMatch, err error) {
	wantsMore := func() bool { return err == nil && (!q.anyFound || int64(len(matches)) < q.count) }
	visit := func(member []byte, score float64) bool {
		if distance, ok := q.shape.Contains(geo.At(score)); ok {
			matches, err = append(matches, geoMatch{member, score, distance}), memory.Take(geoMatchCost)
		}
		return wantsMore()
	}
	var room [geo.MaxRanges]geo.Range
	for _, r := range q.shape.AppendRanges(room[:0]) {
		if wantsMore() {
			span := q.source.ByScore(zset.ScoreBound{Score: r.Low}, zset.ScoreBound{Score: r.High, Exclusive: true})
			q.source.Walk(span, false, visit)
		}
	}
	return matches, err
}

// arrange sorts and cuts. COUNT alone means the nearest; ties stay as found.
func (q *geoQuery) arrange(matches []geoMatch) []geoMatch {
	order := q.order
	if order == 0 && q.count > 0 && !q.anyFound {
		order = 1
	}
	if order != 0 {
		slices.SortStableFunc(matches, func(a, b geoMatch) int { return order * cmp.Compare(a.distance, b.distance) })
	}
	if 0 < q.count && q.count < int64(len(matches)) {
		return matches[:q.count]
	}
	return matches
}

func (q *geoQuery) store(c *command.Call, matches []geoMatch) {
	z := zset.Of(c.Tx.Replace(q.destination, kv.ZSet))
	for _, m := range matches {
		if q.storesDistance {
			m.score = geo.PreciseDistance(q.shape.Center, geo.At(m.score)) / q.unit
		}
		z.Set(m.member, m.score)
	}
	c.Out.Int(int64(len(matches)))
}

func (q *geoQuery) reply(c *command.Call, matches []geoMatch) {
	c.Out.Array(len(matches))
	for _, m := range matches {
		if c.Out.Overflowed() {
			return
		}
		if details := q.details(); details > 0 {
			c.Out.Array(1 + details)
		}
		c.Out.Bulk(m.member)
		if q.withDistance {
			writeDistance(c, m.distance/q.unit)
		}
		if q.withScore {
			c.Out.Int(int64(m.score))
		}
		if q.withPosition {
			writePosition(c, geo.At(m.score))
		}
	}
}
