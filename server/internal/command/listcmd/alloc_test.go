// The race detector allocates where the compiler would not.

//go:build !race

package listcmd_test

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestListCommandsAllocateNothing(t *testing.T) {
	for _, length := range []int{3, 1000} {
		b := commandtest.New(t)
		b.Execute(commandtest.Argv("RPUSH l" + strings.Repeat(" e", length)))
		var batch [][][]byte
		for _, line := range []string{"LPUSH l a", "RPUSH l b", "LRANGE l 0 9", "LINDEX l 2", "RPOPLPUSH l l", "LPOP l", "BRPOP l 0"} {
			batch = append(batch, commandtest.Argv(line))
		}
		allocs := testing.AllocsPerRun(200, func() {
			for _, argv := range batch {
				b.Execute(argv)
			}
			b.WaitForCommits()
			b.Out.Truncate(0)
		})
		if allocs > 0 {
			t.Errorf("on a list of %d, a batch allocates %v times", length, allocs)
		}
	}
}
