package cluster

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// Shards are added and removed at random, from uneven starts such as a cancelled job leaves.
func TestPlanEvensOutWithTheFewestMoves(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		var m topology.Map
		for id := range 2 + rng.IntN(1<<rng.IntN(7)) {
			m.Shards = append(m.Shards, topology.Shard{ID: id + 1})
		}
		var keys [slot.Ranges]int64
		owners := 1 + rng.IntN(len(m.Shards)) // the others are new
		for r := range keys {
			keys[r] = rng.Int64N(1 << rng.IntN(19))
			owner := &m.Shards[rng.IntN(owners)]
			owner.Ranges = owner.Ranges.With(r)
		}
		retiring := rng.IntN(2) * (1 + rng.IntN(len(m.Shards)))

		var sent, received [slot.Ranges + 1]bool
		before := m.Clone()
		for i, move := range plan(before.Shards, retiring, &keys, 7) {
			from, to := m.Shard(move.From), m.Shard(move.To)
			var count int64
			for r := range move.Ranges.Each() {
				count += keys[r]
			}
			limit := int64(maxMoveKeys)
			if to.Ranges.Empty() {
				limit = maxFirstMoveKeys
			}
			if move.ID != int64(8+i) || move.Ranges.Empty() || !move.Ranges.Minus(from.Ranges).Empty() ||
				move.Keys != count || count > limit && move.Ranges.Len() > 1 {
				t.Fatalf("move %d, of %d keys, is %+v", i, count, move)
			}
			from.Ranges, to.Ranges = from.Ranges.Minus(move.Ranges), to.Ranges.Union(move.Ranges)
			sent[from.ID], received[to.ID] = true, true
		}

		staying := slices.DeleteFunc(m.Shards, func(s topology.Shard) bool { return s.ID == retiring })
		var all slot.Set
		for _, s := range staying {
			all = all.Union(s.Ranges)
			for _, other := range staying {
				// A shard that gave up a range which another was given, and so has more, moved it for nothing.
				if more := s.Ranges.Len() - other.Ranges.Len(); more > 1 || more == 1 && received[s.ID] && sent[other.ID] {
					t.Fatalf("%v without shard %d became %v", before.Shards, retiring, staying)
				}
			}
			if sent[s.ID] && received[s.ID] {
				t.Fatalf("shard %d of %v both sends and receives", s.ID, before.Shards)
			}
		}
		if all != slot.Every() {
			t.Fatalf("only %v have an owner", all)
		}
	}
}
