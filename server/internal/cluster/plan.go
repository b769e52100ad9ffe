package cluster

import (
	"cmp"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// Each move reads all of its source's history, so fewer are quicker. These bound the keys of one
// move, unless a single range has more.
const (
	// maxMoveKeys bounds the pause, in which the target adds each key to its index.
	maxMoveKeys = 150_000
	// maxFirstMoveKeys is for a target with no keys, which takes over the index that came with
	// the move. It bounds the work that is lost if the move must start again.
	maxFirstMoveKeys = 1_000_000
)

// plan returns the fewest moves that spread the ranges evenly over the shards, leaving none on
// the retiring shard, if there is one. The moves' IDs follow lastID. keys has the number of keys
// in each range.
func plan(shards []topology.Shard, retiring int, keys *[slot.Ranges]int64, lastID int64) (moves []topology.Move) {
	// Where the ranges do not divide evenly, the shards that have most keep one more.
	staying := slices.DeleteFunc(slices.Clone(shards), func(s topology.Shard) bool { return s.ID == retiring })
	slices.SortStableFunc(staying, func(a, b topology.Shard) int { return cmp.Compare(b.Ranges.Len(), a.Ranges.Len()) })
	short := make(map[int]int) // how many ranges each shard lacks
	empty := make(map[int]bool)
	var limit int64 // of the last move
	for i, s := range staying {
		empty[s.ID] = s.Ranges.Empty()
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
			if n := len(moves); n == 0 || moves[n-1].From != from.ID || moves[n-1].To != to || moves[n-1].Keys+keys[r] > limit {
				if limit = maxMoveKeys; empty[to] {
					limit, empty[to] = maxFirstMoveKeys, false
				}
				moves = append(moves, topology.Move{ID: lastID + int64(n) + 1, From: from.ID, To: to})
			}
			move := &moves[len(moves)-1]
			move.Ranges, move.Keys = move.Ranges.With(r), move.Keys+keys[r]
		}
	}
	return moves
}
