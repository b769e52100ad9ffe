package zset

import (
	"bytes"
	"math"
	"math/bits"
	"slices"
	"sort"

	"github.com/tidwall/btree"

	"github.com/yoredb/yore/internal/value/dict"
)

// A tree is the large form. The dict owns the members, and the B-tree refers to
// them by their index there, so its leaves hold no pointers for the collector.
type tree struct {
	members dict.Map[float64]
	order   *btree.BTreeG[item]
	moved   int // see forget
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
	t := new(tree)
	t.order = btree.NewBTreeGOptions(t.less, btree.Options{NoLocks: true})
	for member, score := range p.ascend {
		t.order.Load(t.insert(member, score))
	}
	return t
}

func (t *tree) less(a, b item) bool {
	if a.score() != b.score() {
		return a.score() < b.score()
	}
	return a.at() != b.at() && bytes.Compare(t.member(a), t.member(b)) < 0
}

func (t *tree) member(it item) []byte {
	if it.at() == t.members.Len() {
		return t.members.Bytes(t.moved)
	}
	return t.members.Bytes(it.at())
}

// Prefetch implements value.Prefetcher.
func (t *tree) Prefetch(member []byte, step int) uint64 { return t.members.Prefetch(member, step) }

func (t *tree) len() int { return t.members.Len() }

func (t *tree) item(at int) item { return makeItem(at, t.members.Value(at)) }

func (t *tree) ranked(rank int) item {
	it, _ := t.order.GetAt(rank)
	return it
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

func (t *tree) add(member []byte, score float64) { t.order.Set(t.insert(member, score)) }

func (t *tree) update(at int, score float64) {
	t.order.Delete(t.item(at))
	*t.members.Edit(at) = score
	t.order.Set(makeItem(at, score))
}

func (t *tree) remove(at int) {
	t.order.Delete(t.item(at))
	t.forget(at)
}

// forget deletes from the dict a member that has left the order. The dict fills
// the gap with its last member, whose item then points just past the end. Until
// that item has been replaced, member follows it to moved.
func (t *tree) forget(at int) {
	t.members.Delete(at)
	if at < t.members.Len() {
		t.moved = at
		t.order.Set(t.item(at))
	}
}

func (t *tree) removeSpan(s Span) {
	if s.Len() == t.len() {
		t.members = dict.Map[float64]{}
		t.order.Clear()
		return
	}
	for range s.Len() {
		it, _ := t.order.DeleteAt(s.From)
		t.forget(it.at())
	}
}

// rank searches over ranks, because the B-tree gives the item at a rank but not
// the rank of an item. That takes O(log² n) steps, most of them on the same nodes.
func (t *tree) rank(member []byte) (int, bool) {
	at, found := t.members.Find(member)
	if !found {
		return 0, false
	}
	sought := t.item(at)
	return sort.Search(t.len(), func(rank int) bool { return !t.less(t.ranked(rank), sought) }), true
}

func (t *tree) between(low, high *cut) Span {
	from := t.seek(low, 0, t.len())
	// Most ranges are short, so their end is sought nearby first.
	const near = 32
	if end := min(from+near, t.len()); end > from && !t.before(end-1, high) {
		return Span{from, t.seek(high, from, end)}
	}
	return Span{from, t.seek(high, from, t.len())}
}

// seek returns the first rank in [from, to) that is not before c, or to.
func (t *tree) seek(c *cut, from, to int) int {
	switch {
	case from == to || !t.before(from, c):
		return from
	case t.before(to-1, c):
		return to
	}
	return from + sort.Search(to-from, func(i int) bool { return !t.before(from+i, c) })
}

func (t *tree) before(rank int, c *cut) bool {
	if c.lex {
		return c.followsMember(t.member(t.ranked(rank)))
	}
	return c.followsScore(t.ranked(rank).score())
}

func (t *tree) walk(s Span, reverse bool, visit Visitor) {
	left := s.Len()
	step := func(it item) bool {
		left--
		return visit(t.member(it), it.score()) && left > 0
	}
	if reverse {
		t.order.Descend(t.ranked(s.To-1), step)
	} else {
		t.order.Ascend(t.ranked(s.From), step)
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
	t.order.Scan(func(it item) bool {
		dst = appendEntry(dst, t.member(it), it.score())
		return true
	})
	return dst
}

// Size implements value.Large.
func (t *tree) Size() int { return treeCost + t.members.Size() + itemCost*t.len() }

// Empty implements value.Large.
func (t *tree) Empty() bool { return t.len() == 0 }
