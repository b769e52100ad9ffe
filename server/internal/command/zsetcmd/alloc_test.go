// The race detector allocates where the compiler would not.

//go:build !race

package zsetcmd_test

import (
	"fmt"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestSortedSetsAllocateNothing(t *testing.T) {
	for _, members := range []int{10, 1000} {
		b := commandtest.New(t)
		for i := range members {
			b.Execute(commandtest.Argv(fmt.Sprintf("ZADD z %d m%d", i, i)))
		}
		for _, line := range []string{
			"ZADD z 1.5 m1 2 m2", "ZINCRBY z 1 m3", "ZSCORE z m4", "ZRANK z m5",
			"ZRANGE z 0 9 WITHSCORES", "ZREVRANGEBYSCORE z (8 2 LIMIT 1 3", "ZCOUNT z -inf 5",
		} {
			argv := commandtest.Argv(line)
			allocs := testing.AllocsPerRun(100, func() {
				b.Execute(argv)
				b.WaitForCommits()
				b.Out.Truncate(0)
			})
			if allocs > 0 {
				t.Errorf("with %d members, %s allocates %v times", members, line, allocs)
			}
		}
	}
}
