package zset

import (
	"bytes"
	"math"
	"math/bits"
	"slices"

	"github.com/yoredb/yore/internal/value/dict"
)

// A tree is the large form. The dict owns the members, and the order refers to
// them by their index there, so its leaves hold no pointers for the collector.
type tree struct {
	members dict.Map[float64]
	order   order
}

// An item is a member's place in the order. Its score is kept in halves because a
// float64 would pad it from 12 bytes to 16.
type item struct {
	high, low uint32
	index     uint32 // in members
}

func makeItem(at int, score float64) item {
	raw := math.Float64bits(score)
	return item{uint32(raw >> 32), uint32(raw), uint32(at)}
}

func (it item) at() int        { return int(it.index) }
func (it item) score() float64 { return math.Float64frombits(uint64(it.high)<<32 | uint64(it.low)) }

const (
	itemCost = 22 // an item and its share of a node that is half to two thirds full
	treeCost = 256
)

func newTree(p packed) *tree {
	t := &tree{order: newOrder()}
	for member, score := range p.ascend {
		t.addLast(t.insert(member, score))
	}
	return t
}

func (t *tree) less(a, b item) bool {
	if a.score() != b.score() {
		return a.score() < b.score()
	}
	return a.at() != b.at() && bytes.Compare(t.member(a), t.member(b)) < 0
}

func (t *tree) member(it item) []byte { return t.members.Bytes(it.at()) }

// Prefetch implements value.Prefetcher.
func (t *tree) Prefetch(member []byte, step int) { t.members.Prefetch(member, step) }

func (t *tree) len() int { return t.members.Len() }

func (t *tree) item(at int) item { return makeItem(at, t.members.Value(at)) }

// rankOf returns the rank that an item has, or would have.
func (t *tree) rankOf(sought item) int {
	return t.order.search(func(it item) bool { return t.less(it, sought) })
}

func (t *tree) score(member []byte) (float64, bool) {
	at, found := t.members.Find(member)
	if !found {
		return 0, false
	}
	return t.members.Value(at), true
}

// insert adds an absent member to the dict alone.
func (t *tree) insert(member []byte, score float64) item {
	at, _ := t.members.Insert(member)
	*t.members.Edit(at) = score
	return makeItem(at, score)
}

func (t *tree) add(member []byte, score float64) { t.place(t.insert(member, score)) }

// place adds an item to the order, and addLast one that is known to follow all others.
func (t *tree) place(it item)   { t.order.insert(t.rankOf(it), it) }
func (t *tree) addLast(it item) { t.order.insert(t.len()-1, it) }

func (t *tree) update(at int, score float64) {
	t.order.remove(t.rankOf(t.item(at)))
	*t.members.Edit(at) = score
	t.place(makeItem(at, score))
}

func (t *tree) remove(at int) { t.removeRank(t.rankOf(t.item(at))) }

// removeRank also renumbers the dict's last member, which takes the index that becomes free.
func (t *tree) removeRank(rank int) {
	at := t.order.remove(rank).at()
	if last := t.item(t.len() - 1); last.at() != at {
		t.order.replace(t.rankOf(last), makeItem(at, last.score()))
	}
	t.members.Delete(at)
}

func (t *tree) removeSpan(s Span) {
	if s.Len() == t.len() {
		*t = tree{order: newOrder()}
		return
	}
	for range s.Len() {
		t.removeRank(s.From)
	}
}

func (t *tree) rank(member []byte) (int, bool) {
	at, found := t.members.Find(member)
	if !found {
		return 0, false
	}
	return t.rankOf(t.item(at)), true
}

func (t *tree) between(low, high *cut) Span {
	from := t.seek(low)
	return Span{from, max(from, t.seek(high))}
}

// seek returns the number of members before c.
func (t *tree) seek(c *cut) int {
	if c.lex {
		return t.order.search(func(it item) bool { return c.followsMember(t.member(it)) })
	}
	return t.order.search(func(it item) bool { return c.followsScore(it.score()) })
}

func (t *tree) walk(s Span, reverse bool, visit Visitor) {
	for s.Len() > 0 {
		items := t.order.root.take(&s, reverse)
		for i := range items {
			if reverse {
				i = len(items) - 1 - i
			}
			if it := &items[i]; !visit(t.members.Bytes(it.at()), it.score()) {
				return
			}
		}
	}
}

// AppendWhole implements value.Large. It makes room first, because growing by
// steps would leave several times the result as garbage.
func (t *tree) AppendWhole(dst []byte) []byte {
	size := 0
	for at := range t.len() {
		n := len(t.members.Key(at))
		size += 1 + bits.Len(uint(n))/7 + n + scoreSize
	}
	dst = slices.Grow(dst, size)
	t.walk(Span{To: t.len()}, false, func(member []byte, score float64) bool {
		dst = appendEntry(dst, member, score)
		return true
	})
	return dst
}

// Size implements value.Large.
func (t *tree) Size() int { return treeCost + t.members.Size() + itemCost*t.len() }

// Empty implements value.Large.
func (t *tree) Empty() bool { return t.len() == 0 }
