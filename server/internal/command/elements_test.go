package command

import (
	"slices"
	"testing"
)

func TestDistinctPositionsAreDistinctAndReachEverywhere(t *testing.T) {
	const n = 6
	for count := 1; count <= n; count++ {
		reached := map[int]bool{}
		for range 500 {
			positions := slices.Compact(slices.Sorted(DistinctPositions(n, count)))
			if len(positions) != count || positions[0] < 0 || positions[count-1] >= n {
				t.Fatalf("%d of %d gave %v", count, n, positions)
			}
			for _, i := range positions {
				reached[i] = true
			}
		}
		if len(reached) != n {
			t.Errorf("%d of %d reached only %v", count, n, reached)
		}
	}
}

func TestDrawsWithRepeatsAreFairAndIndependent(t *testing.T) {
	const n, each = 6, 1000
	for seed := range uint64(5) {
		var pairs [n * n]int
		for turn := range n * n * each {
			pairs[n*drawnPosition(seed, turn, n)+drawnPosition(seed, turn+1, n)]++
		}
		for pair, seen := range pairs {
			if seen < each*85/100 || seen > each*115/100 {
				t.Errorf("seed %d: %d followed %d in %d draws, want about %d", seed, pair%n, pair/n, seen, each)
			}
		}
	}
}
