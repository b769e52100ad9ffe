package zset

import (
	"slices"
	"sort"
)

// An order is a sequence of items, addressed by rank. It is a B+ tree in which a branch knows the
// length and the last item of each child, so a rank leads to its item, and an item to its rank, in
// one descent. It never compares items: the caller keeps them sorted.
//
// Only the root can be an empty node. A node splits when it reaches maxWidth, and merges with a
// neighbour when a removal leaves the two with at most mergedWidth.
type order struct {
	root subtree
	// epoch counts the calls of share. A node of an earlier epoch is copied before it is changed.
	epoch uint64
}

const (
	maxWidth    = 64
	mergedWidth = maxWidth * 3 / 4
)

type subtree struct {
	*node
	len  uint32
	last item
}

// A node is a leaf, which has items, or a branch, which has children.
type node struct {
	items    []item
	children []subtree
	epoch    uint64
}

func newOrder() order { return order{root: subtree{node: new(node)}} }

func (n *node) isLeaf() bool { return len(n.children) == 0 }
func (n *node) width() int   { return len(n.items) + len(n.children) }

// summarise returns the subtree of a node that is not empty.
func summarise(n *node) subtree {
	s := subtree{node: n, len: uint32(len(n.items))}
	for i := range n.children {
		s.len += n.children[i].len
	}
	s.noteLast()
	return s
}

func (s *subtree) noteLast() {
	if !s.isLeaf() {
		s.last = s.children[len(s.children)-1].last
	} else if len(s.items) > 0 {
		s.last = s.items[len(s.items)-1]
	}
}

// locate returns the child of a branch that has a rank, and the rank within it. The rank after the
// last is in the last child.
func (s *subtree) locate(rank int) (i, within int) {
	children := s.children
	if rank < int(s.len/2) {
		for ; rank >= int(children[i].len); i++ {
			rank -= int(children[i].len)
		}
		return i, rank
	}
	i = len(children) - 1
	for rank -= int(s.len - children[i].len); rank < 0; rank += int(children[i].len) {
		i--
	}
	return i, rank
}

// search returns the number of items for which before is true. Those must come first.
func (o *order) search(before func(item) bool) (rank int) {
	n := o.root.node
	for !n.isLeaf() {
		children := n.children
		i := sort.Search(len(children)-1, func(i int) bool { return !before(children[i].last) })
		for j := range i {
			rank += int(children[j].len)
		}
		n = children[i].node
	}
	return rank + sort.Search(len(n.items), func(i int) bool { return !before(n.items[i]) })
}

// leaf returns the items of the leaf that has a rank, and the rank within them.
func (s *subtree) leaf(rank int) (items []item, within int) {
	for !s.isLeaf() {
		var i int
		i, rank = s.locate(rank)
		s = &s.children[i]
	}
	return s.items, rank
}

// take removes from one end of a span, which is not empty, the ranks that are in one leaf. It returns
// their items.
func (s *subtree) take(span *Span, fromEnd bool) []item {
	if fromEnd {
		items, last := s.leaf(span.To - 1)
		items = items[max(last+1-span.Len(), 0) : last+1]
		span.To -= len(items)
		return items
	}
	items, first := s.leaf(span.From)
	items = items[first:min(first+span.Len(), len(items))]
	span.From += len(items)
	return items
}

// share returns the items as they are now. Later changes to the order leave the result alone.
func (o *order) share() subtree {
	o.epoch++
	return o.root
}

// own must be called before a subtree's node is changed.
func (o *order) own(s *subtree) {
	if s.epoch != o.epoch {
		s.node = &node{items: cloneWithRoom(s.items), children: cloneWithRoom(s.children), epoch: o.epoch}
	}
}

func cloneWithRoom[T any](s []T) []T { return append(make([]T, 0, cap(s)), s...) }

// replace puts an item in place of the one at a rank.
func (o *order) replace(rank int, it item) { o.replaceIn(&o.root, rank, it) }

func (o *order) replaceIn(s *subtree, rank int, it item) {
	if o.own(s); s.isLeaf() {
		s.items[rank] = it
	} else {
		i, within := s.locate(rank)
		o.replaceIn(&s.children[i], within, it)
	}
	s.noteLast()
}

// insert adds an item, which then has that rank.
func (o *order) insert(rank int, it item) {
	if next := o.insertIn(&o.root, rank, it); next != nil {
		o.root = summarise(&node{children: []subtree{o.root, summarise(next)}, epoch: o.epoch})
	}
}

// insertIn returns the second half of s if it has split.
func (o *order) insertIn(s *subtree, rank int, it item) (next *node) {
	if o.own(s); s.isLeaf() {
		s.items = slices.Insert(s.items, rank, it)
	} else {
		i, within := s.locate(rank)
		if half := o.insertIn(&s.children[i], within, it); half != nil {
			s.children = slices.Insert(s.children, i+1, summarise(half))
		}
	}
	s.len++
	if s.noteLast(); s.width() < maxWidth {
		return nil
	}
	next = &node{epoch: o.epoch}
	nearEnd := rank >= int(s.len/2)
	s.items, next.items = halve(s.items, nearEnd)
	s.children, next.children = halve(s.children, nearEnd)
	*s = summarise(s.node)
	return next
}

// halve gives the spare room to the half that has just grown. So scores that only rise, or only
// fall, leave nodes with no unused room behind them.
func halve[T any](all []T, roomAtEnd bool) (first, second []T) {
	first, second = all[:len(all)/2], all[len(all)/2:]
	if roomAtEnd {
		first = slices.Clone(first)
		return first, slices.Delete(all, 0, len(first))
	}
	second = slices.Clone(second)
	return slices.Delete(all, len(first), len(all)), second
}

// remove takes out the item at a rank.
func (o *order) remove(rank int) item {
	it := o.removeIn(&o.root, rank)
	for len(o.root.children) == 1 {
		o.root = o.root.children[0]
	}
	return it
}

func (o *order) removeIn(s *subtree, rank int) (it item) {
	if o.own(s); s.isLeaf() {
		it = s.items[rank]
		s.items = slices.Delete(s.items, rank, rank+1)
	} else {
		i, within := s.locate(rank)
		if it = o.removeIn(&s.children[i], within); s.children[i].len == 0 {
			s.children = slices.Delete(s.children, i, i+1)
		} else if !o.merge(s, i) {
			o.merge(s, i-1)
		}
	}
	s.len--
	s.noteLast()
	return it
}

// merge joins child i of a branch with the next, and reports whether both exist and are small enough.
func (o *order) merge(s *subtree, i int) bool {
	if i < 0 || i+1 == len(s.children) || s.children[i].width()+s.children[i+1].width() > mergedWidth {
		return false
	}
	first, second := &s.children[i], &s.children[i+1]
	o.own(first)
	first.items, first.children = append(first.items, second.items...), append(first.children, second.children...)
	first.len, first.last = first.len+second.len, second.last
	s.children = slices.Delete(s.children, i+1, i+2)
	return true
}
