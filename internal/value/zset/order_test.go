package zset

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// checkSubtree returns the depth of the leaves.
func checkSubtree(t *testing.T, s subtree) (depth int) {
	t.Helper()
	if s.width() == 0 || s.width() >= maxWidth || s != summarise(s.node) {
		t.Fatalf("a node of width %d has length %d and last item %v", s.width(), s.len, s.last)
	}
	for i, child := range s.children {
		below := checkSubtree(t, child)
		if i > 0 && below+1 != depth {
			t.Fatal("the leaves have different depths")
		}
		depth = below + 1
	}
	return depth
}

func itemsIn(s subtree, span Span, reverse bool) (items []item) {
	for span.Len() > 0 {
		if taken := s.take(&span, reverse); reverse {
			items = slices.Insert(items, 0, taken...)
		} else {
			items = append(items, taken...)
		}
	}
	return items
}

func TestOrderAgainstSlice(t *testing.T) {
	const size = 8000 // enough for three levels
	places := map[string]func(rng *rand.Rand, n int) int{
		"anywhere": func(rng *rand.Rand, n int) int { return rng.IntN(n) },
		"first":    func(*rand.Rand, int) int { return 0 },
		"last":     func(_ *rand.Rand, n int) int { return n - 1 },
	}
	for adds, addAt := range places {
		for removes, removeAt := range places {
			t.Run("add "+adds+", remove "+removes, func(t *testing.T) {
				rng, o := rand.New(rand.NewPCG(1, 2)), newOrder()
				var want, wantShared []item
				shared, deepest := o.share(), 0
				for step, growing := 0, true; growing || len(want) > 0; step++ {
					growing = growing && len(want) < size
					switch it, way := makeItem(step, 0), rng.IntN(8); {
					case len(want) == 0 || way == 0 || way > 2 && growing:
						rank := addAt(rng, len(want)+1)
						o.insert(rank, it)
						want = slices.Insert(want, rank, it)
					case way == 1:
						rank := rng.IntN(len(want))
						o.replace(rank, it)
						want[rank] = it
					default:
						rank := removeAt(rng, len(want))
						if got := o.remove(rank); got != want[rank] {
							t.Fatalf("step %d removed %v, want %v", step, got, want[rank])
						}
						want = slices.Delete(want, rank, rank+1)
					}
					if step%500 != 0 || len(want) == 0 {
						continue
					}
					deepest = max(deepest, checkSubtree(t, o.root))
					from := rng.IntN(len(want) + 1)
					span := Span{from, from + rng.IntN(len(want)-from+1)}
					if !slices.Equal(itemsIn(o.root, span, rng.IntN(2) == 0), want[span.From:span.To]) {
						t.Fatalf("after step %d, the items in %v differ", step, span)
					}
					if got := o.search(func(it item) bool { return slices.Contains(want[:from], it) }); got != from {
						t.Fatalf("after step %d, a search found rank %d, want %d", step, got, from)
					}
					if !slices.Equal(itemsIn(shared, Span{To: int(shared.len)}, false), wantShared) {
						t.Fatalf("after step %d, what was shared has changed", step)
					}
					shared, wantShared = o.share(), slices.Clone(want)
				}
				if deepest < 2 || o.root.width() != 0 {
					t.Errorf("the tree reached depth %d, and ended with width %d", deepest, o.root.width())
				}
			})
		}
	}
}
