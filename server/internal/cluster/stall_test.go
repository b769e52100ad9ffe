package cluster

import (
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

func TestAFollowerStallsOnlyWithoutProgress(t *testing.T) {
	var d stallDetector
	now := time.Unix(1, 0)
	for i, step := range []struct {
		after time.Duration
		state topology.State
		want  bool
	}{
		{0, topology.State{}, false},
		{maxStall, topology.State{ToCopy: 9, Copied: 1}, false},
		{maxStall, topology.State{ToCopy: 9, Copied: 1}, true},
		{maxStall, topology.State{ToCopy: 9, Copied: 9}, false},
		{maxStall, topology.State{ToCopy: 9, Copied: 9}, false},
		{maxStall, topology.State{Keys: 1}, false},
		{maxStall, topology.State{Keys: 1, Applied: 5}, false},
		{maxStall - 1, topology.State{Keys: 1, Applied: 5}, false},
		{1, topology.State{Keys: 1, Applied: 5, Term: 2}, true},
	} {
		now = now.Add(step.after)
		if got := d.stalled(step.state, now); got != step.want {
			t.Errorf("step %d: stalled is %v, want %v", i, got, step.want)
		}
	}
}
