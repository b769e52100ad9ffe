package keyspace

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestKeysInHashOrderDoNotPileUp(t *testing.T) {
	const keys = 50_000
	random := rand.New(rand.NewPCG(1, 1))
	positions := make([]position, keys)
	for i := range positions {
		positions[i] = position(random.Uint32()) & positionMask
	}
	slices.Sort(positions)
	x, passed := newIndex(), 0
	defer x.release()
	for i, pos := range positions {
		table := x.table(pos)
		for at := table.home(pos); table.slots[at] != 0; at = table.next(at) {
			passed++
		}
		x.insert(pos, ref(i+1))
	}
	if tables := len(slices.Compact(slices.Clone(x.tables))); passed > 20*keys || tables > 16 {
		t.Errorf("an insert passed %d slots on average, and there are %d tables", passed/keys, tables)
	}
	for i, pos := range positions {
		equal(t, "find", x.find(pos, func(r ref) bool { return r == ref(i+1) }), ref(i+1))
	}
}
