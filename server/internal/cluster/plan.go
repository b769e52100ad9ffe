package cluster

import (
	"cmp"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// maxMoveKeys bounds the keys of one move, and so its pause, unless a single range has more.
const maxMoveKeys = 150_000

// plan returns the fewest moves that spread the ranges evenly over the shards, leaving none on
// the retiring shard, if there is one. The moves' IDs follow lastID. keys has the number of keys
// in each range.
func plan(shards []topology.Shard, retiring int, keys *[slot.Ranges]int64, lastID int64) (moves []topology.Move) {
	// Where the ranges do not divide evenly, the shards that have most keep one more.
	staying := slices.DeleteFunc(slices.Clone(shards), func(s topology.Shard) bool { return s.ID == retiring })
	slices.SortStableFunc(staying, func(a, b topology.Shard) int { return cmp.Compare(b.Ranges.Len(), a.Ranges.Len()) })
	short := make(map[int]int) // how many ranges each shard lacks
	for i, s := range staying {
		short[s.ID] = (slot.Ranges+len(staying)-1-i)/len(staying) - s.Ranges.Len()
	}

	for _, from := range shards {
		ranges := slices.Collect(from.Ranges.Each())
		if from.ID != retiring {
			ranges = ranges[min(len(ranges), len(ranges)+short[from.ID]):]
		}
		for _, r := range ranges {
			to := shards[slices.IndexFunc(shards, func(s topology.Shard) bool { return short[s.ID] > 0 })].ID
			short[to]--
			if n := len(moves); n == 0 || moves[n-1].From != from.ID || moves[n-1].To != to || moves[n-1].Keys+keys[r] > maxMoveKeys {
				moves = append(moves, topology.Move{ID: lastID + int64(n) + 1, From: from.ID, To: to})
			}
			move := &moves[len(moves)-1]
			move.Ranges, move.Keys = move.Ranges.With(r), move.Keys+keys[r]
		}
	}
	return moves
}
