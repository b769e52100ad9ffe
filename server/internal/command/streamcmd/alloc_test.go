//go:build !race

package streamcmd_test

import (
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

// A new block is allocated now and then, which averages out to nothing.
func TestStreamHotPathAllocatesNothing(t *testing.T) {
	for _, lines := range [][]string{
		{"XADD s * f v", "XADD capped MAXLEN ~ 100 * f v", "XLEN s"},
		{"XRANGE s - + COUNT 2", "XREVRANGE s + - COUNT 2", "XREAD COUNT 1 STREAMS s 0"},
		{"XADD s * f v", "XREADGROUP GROUP g c COUNT 1 STREAMS s >", "XACK s g 1-1"},
	} {
		b := commandtest.New(t)
		b.Execute(commandtest.Argv("XADD s 1-1 f v"))
		b.Execute(commandtest.Argv("XGROUP CREATE s g 0"))
		var batch [][][]byte
		for _, line := range lines {
			batch = append(batch, commandtest.Argv(line))
		}
		allocs := testing.AllocsPerRun(1000, func() {
			b.Tick()
			for _, argv := range batch {
				b.Execute(argv)
			}
			b.WaitForCommits()
			b.Out.Truncate(0)
		})
		if allocs > 0 {
			t.Errorf("%q allocates %v times", lines, allocs)
		}
	}
}
