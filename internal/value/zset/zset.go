// Package zset is Redis's sorted set: distinct members, ordered by score and then
// by their bytes.
//
// Invariants:
//   - No score is NaN.
//   - No score is negative zero. Redis drops that sign while a set is packed; here
//     it is always dropped, so that a score does not depend on the form.
//
// Every kind of range is first turned into a Span of ranks, which can then be
// counted, walked or removed.
package zset

import (
	"iter"

	"github.com/yoredb/yore/internal/value"
)

// A set stays packed within these limits, which are Redis's defaults.
const (
	maxPackedLen    = 128
	maxPackedMember = 64
)

// A ZSet is the sorted set in a cell.
type ZSet struct{ *value.Cell }

// Of returns the sorted set in c.
func Of(c *value.Cell) ZSet { return ZSet{c} }

// A Visitor is given members until it returns false. It must not change the set
// or the bytes of member, which stay valid until the set is next changed.
type Visitor = func(member []byte, score float64) bool

// tree returns the large form, or nil.
func (z ZSet) tree() *tree {
	t, _ := z.Large.(*tree)
	return t
}

// Len returns the number of members.
func (z ZSet) Len() int {
	if t := z.tree(); t != nil {
		return t.len()
	}
	return packed(z.Packed).len()
}

// Score returns a member's score.
func (z ZSet) Score(member []byte) (score float64, found bool) {
	if t := z.tree(); t != nil {
		return t.score(member)
	}
	at, found := packed(z.Packed).find(member)
	return at.score, found
}

// Rank returns how many members come before member.
func (z ZSet) Rank(member []byte) (rank int, found bool) {
	if t := z.tree(); t != nil {
		return t.rank(member)
	}
	at, found := packed(z.Packed).find(member)
	return at.rank, found
}

// An Outcome is what Set did.
type Outcome uint8

// The outcomes.
const (
	Unchanged Outcome = iota
	Added
	Updated
)

// Set gives member a score, which must not be NaN.
func (z ZSet) Set(member []byte, score float64) Outcome {
	if score == 0 {
		score = 0 // not -0
	}
	var outcome Outcome
	if z.Large != nil {
		outcome = z.setLarge(member, score)
	} else {
		outcome = z.setPacked(member, score)
	}
	if outcome != Unchanged {
		z.Patch = appendEntry(append(z.Patch, opSet), member, score)
	}
	return outcome
}

func (z ZSet) setLarge(member []byte, score float64) Outcome {
	t := z.tree()
	at, found := t.members.Find(member)
	if found && t.members.Value(at) == score {
		return Unchanged
	}
	z.Change()
	if found {
		t.update(at, score)
		return Updated
	}
	t.add(member, score)
	return Added
}

func (z ZSet) setPacked(member []byte, score float64) Outcome {
	at, found := packed(z.Packed).find(member)
	if found && at.score == score {
		return Unchanged
	}
	z.Change()
	switch {
	case found:
		z.Packed = packed(z.Packed).without(at.start, at.end).with(member, score)
		return Updated
	case at.rank >= maxPackedLen || len(member) > maxPackedMember:
		t := newTree(z.Packed)
		t.add(member, score)
		z.Grow(t)
	default:
		z.Packed = packed(z.Packed).with(member, score)
	}
	return Added
}

// Remove reports whether member was there.
func (z ZSet) Remove(member []byte) bool {
	if t := z.tree(); t != nil {
		at, found := t.members.Find(member)
		if !found {
			return false
		}
		z.Change()
		t.remove(at)
	} else {
		at, found := packed(z.Packed).find(member)
		if !found {
			return false
		}
		z.Change()
		z.Packed = packed(z.Packed).without(at.start, at.end)
	}
	z.Patch = value.AppendItem(append(z.Patch, opRemove), member)
	return true
}

// RemoveSpan removes the members in s.
func (z ZSet) RemoveSpan(s Span) {
	if s.Len() == 0 {
		return
	}
	z.Change()
	if t := z.tree(); t != nil {
		t.removeSpan(s)
	} else {
		p := packed(z.Packed)
		z.Packed = p.without(p.offsets(s))
	}
	z.Patch = value.AppendUint(value.AppendUint(append(z.Patch, opRemoveSpan), uint64(s.From)), uint64(s.Len()))
}

// Walk visits the members in s, from the lowest or, in reverse, the highest.
func (z ZSet) Walk(s Span, reverse bool, visit Visitor) {
	switch t := z.tree(); {
	case s.Len() == 0:
	case t != nil:
		t.walk(s, reverse, visit)
	case reverse:
		packed(z.Packed).slice(s).descend(visit)
	default:
		packed(z.Packed).slice(s).ascend(visit)
	}
}

// All yields every member in order, on a Visitor's terms.
func (z ZSet) All() iter.Seq2[[]byte, float64] {
	return func(yield Visitor) { z.Walk(Span{0, z.Len()}, false, yield) }
}

// Pick returns one of the Len members, in an order that suits drawing at random.
// member is on a Visitor's terms.
func (z ZSet) Pick(i int) (member []byte, score float64) {
	if t := z.tree(); t != nil {
		return t.members.Bytes(i), t.members.Value(i)
	}
	member, score, _ = packed(z.Packed).slice(Span{i, i + 1}).cut()
	return member, score
}

// Scan visits about count members and returns the next cursor, with SCAN's
// guarantee. A packed set is visited whole.
func (z ZSet) Scan(cursor uint64, count int, visit func(member []byte, score float64)) uint64 {
	if t := z.tree(); t != nil {
		return t.members.Scan(cursor, count, func(i int) { visit(z.Pick(i)) })
	}
	for member, score := range packed(z.Packed).ascend {
		visit(member, score)
	}
	return 0
}
