package index

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

func TestKeysInHashOrderDoNotPileUp(t *testing.T) {
	const keys = 50_000
	random := rand.New(rand.NewPCG(1, 1))
	positions := make([]Position, keys)
	for i := range positions {
		positions[i] = Position(random.Uint32()) & positionMask
	}
	slices.Sort(positions)
	x, passed := New(), 0
	defer x.Release()
	for i, pos := range positions {
		table := x.table(pos)
		for at := table.home(pos); *table.at(at) != 0; at = table.next(at) {
			passed++
		}
		x.Insert(pos, slab.Ref(i+1))
	}
	if tables := len(slices.Compact(slices.Clone(x.tables))); passed > 20*keys || tables > 16 {
		t.Errorf("an insert passed %d slots on average, and there are %d tables", passed/keys, tables)
	}
	for i, pos := range positions {
		equal(t, "find", x.Find(pos, func(r slab.Ref) bool { return r == slab.Ref(i+1) }), slab.Ref(i+1))
	}
}

func TestIndexGrowsAndShrinksUnderAWalk(t *testing.T) {
	rng, x, pages := rand.New(rand.NewPCG(1, 0)), New(), mem.InUse()
	positions := []Position{0} // by ref
	add := func(n int) {
		for range n {
			positions = append(positions, Position(rng.Uint32())&positionMask)
			x.Insert(positions[len(positions)-1], slab.Ref(len(positions)-1))
		}
	}
	const lasting = 500
	add(lasting)
	seen := map[slab.Ref]int{}
	for at, step := Cursor(0), 0; at < End; step++ {
		at = x.Walk(at, 40, func(_ Position, r slab.Ref) { seen[r]++ })
		switch {
		case step < 60:
			add(2000)
		case step == 60:
			equal(t, "split several times", x.depth >= 2, true)
		default:
			for n := 0; n < 2000 && len(positions) > lasting+1; n++ {
				x.Remove(positions[len(positions)-1], slab.Ref(len(positions)-1))
				positions = positions[:len(positions)-1]
			}
		}
	}
	for r := slab.Ref(1); r <= lasting; r++ {
		equal(t, "visits", seen[r], 1)
		equal(t, "find", x.Find(positions[r], func(found slab.Ref) bool { return found == r }), r)
	}
	equal(t, "keys left", len(positions), lasting+1)
	equal(t, "pages after shrinking", mem.InUse(), pages)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func TestALargeIndexIsOverHalfFull(t *testing.T) {
	rng, x, pages := rand.New(rand.NewPCG(2, 0)), New(), mem.InUse()
	defer x.Release()
	for keys := 1; keys <= 300_000; keys++ {
		x.Insert(Position(rng.Uint32())&positionMask, slab.Ref(keys))
		if slots := (mem.InUse() - pages) * pageSlots; keys > 2*pageSlots && slots > 2*keys {
			t.Fatalf("%d keys have %d slots", keys, slots)
		}
	}
	visits := 0
	for at := Cursor(0); at < End; {
		at = x.Walk(at, 1+rng.IntN(50), func(Position, slab.Ref) { visits++ })
	}
	equal(t, "visits", visits, x.Len())
}

// A client that always deletes what SCAN 0 returns leaves the keys in the upper part of a table.
// They must not outnumber the slots of the half that takes them at a split.
func TestDeletingFromTheStartOfAWalkDoesNotOverfillATable(t *testing.T) {
	rng, x := rand.New(rand.NewPCG(3, 0)), New()
	defer x.Release()
	var last slab.Ref
	add := func(n int) {
		for range n {
			pos := Position(rng.Uint32()) & positionMask
			last++
			x.Insert(pos, last)
			table := x.table(pos)
			if passed := table.distance(table.home(pos), table.locate(makeSlot(pos, last))); passed > pageSlots/2 {
				t.Fatalf("an insert passed %d slots, with %d keys", passed, x.Len())
			}
		}
	}
	add(splitSlots * 7 / 8)
	equal(t, "slots", x.tables[0].size, maxSlots)
	for x.Len() < maxSlots {
		var first []slot
		for at := Cursor(0); len(first) < 400; {
			at = x.Walk(at, 64, func(pos Position, r slab.Ref) { first = append(first, makeSlot(pos, r)) })
		}
		for _, s := range first[:400] {
			x.Remove(slotPosition(s), slotRef(s))
		}
		add(480)
	}
}
