package set

import (
	"cmp"
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// These functions take at least one set, and yield each member of the result once.

// Intersection yields the members that all of the sets have. It reorders sets.
func Intersection(sets []Set) iter.Seq[[]byte] {
	slices.SortStableFunc(sets, func(a, b Set) int { return cmp.Compare(a.Len(), b.Len()) })
	return sets[0].sift(sets[1:], true)
}

// Union yields the members that any of the sets has.
func Union(sets []Set) iter.Seq[[]byte] { return merge(sets).All() }

// Difference yields the members that only the first set has. It merges the others
// first if that is less work than asking each of them about each member.
func Difference(sets []Set) iter.Seq[[]byte] {
	first, others := sets[0], sets[1:]
	total := 0
	for _, s := range others {
		total += s.Len()
	}
	if first.Len()*len(others) > 4*(first.Len()+total) {
		others = []Set{merge(others)}
	}
	return first.sift(others, false)
}

func merge(sets []Set) Set {
	union := Of(new(value.Cell))
	for _, s := range sets {
		union.Fill(s.All())
	}
	return union
}

// sift yields the members for which Has gives want in every one of the others.
func (s Set) sift(others []Set, want bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range s.All() {
			rejects := func(other Set) bool { return other.Has(member) != want }
			if !slices.ContainsFunc(others, rejects) && !yield(member) {
				return
			}
		}
	}
}
