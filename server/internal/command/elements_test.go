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
			positions := slices.Compact(slices.Sorted(distinctPositions(n, count)))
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
