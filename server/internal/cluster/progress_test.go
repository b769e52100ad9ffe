package cluster

import (
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

func TestHealthOfAFollower(t *testing.T) {
	const minute = int(time.Minute / watchInterval)
	// at is the state of a node that has the one entry and commit of each tick, up to some tick.
	at := func(tick int) topology.State {
		return topology.State{Role: topology.Following, Applied: uint64(1000 + tick), LastCommit: int64(1000+tick) * int64(watchInterval)}
	}
	idle := func(int) topology.State { return at(0) }
	old := func(tick int) topology.State {
		return topology.State{Role: topology.Following, Applied: at(tick).Applied}
	}
	copying := func(copied int) topology.State {
		s := at(-9)
		s.Role, s.Copied, s.ToCopy = topology.Joining, int64(copied), 1000
		return s
	}
	for name, c := range map[string]struct {
		leader, follower func(tick int) topology.State
		want             topology.Health
		lag              time.Duration // at the end, if it is not 0
	}{
		"idle":                    {idle, idle, topology.Healthy, 0},
		"heard of late":           {at, func(i int) topology.State { return at(i - 2) }, topology.Healthy, 2 * watchInterval},
		"steadily behind":         {at, func(i int) topology.State { return at(i - 20) }, topology.Behind, 20 * watchInterval},
		"falling behind":          {at, func(i int) topology.State { return at(i / 2) }, topology.Behind, 30 * time.Second},
		"not advancing":           {at, idle, topology.Stuck, time.Minute},
		"behind an idle leader":   {idle, func(int) topology.State { return at(-1) }, topology.Stuck, watchInterval},
		"installing for ever":     {idle, func(i int) topology.State { return at(-1 - i%2) }, topology.Stuck, 0},
		"a long copy":             {at, copying, topology.Behind, 0},
		"loading a copy":          {at, func(int) topology.State { return copying(1000) }, topology.Behind, 0},
		"a copy that has stopped": {at, func(int) topology.State { return copying(5) }, topology.Stuck, 0},
		"copying for ever":        {at, func(i int) topology.State { return copying(i % 10) }, topology.Stuck, 0},
		"an old release":          {at, func(i int) topology.State { return old(i - 1) }, topology.Healthy, 0},
		"an old release, stuck":   {at, func(int) topology.State { return old(0) }, topology.Stuck, 0},
		"only queueing entries": {at, func(i int) topology.State {
			s := at(0)
			s.Applied = at(i).Applied
			return s
		}, topology.Stuck, time.Minute},
		"a commit after an idle minute": {func(i int) topology.State { return at(i / minute * minute) }, idle, topology.Healthy, 2 * watchInterval},
	} {
		var p shardProgress
		var got topology.State
		for tick := range minute + 1 {
			leader := c.leader(tick)
			leader.Role = topology.Leading
			p.observe(map[string]topology.State{"l": leader, "f": c.follower(tick)}, time.Unix(1, 0).Add(time.Duration(tick)*watchInterval))
			if got = p.judge("f", c.follower(tick)); got.Health == topology.Stuck && c.want != topology.Stuck {
				break
			}
			if health := p.judge("l", leader).Health; health != topology.Healthy {
				t.Fatalf("%s: the leader is %s", name, health)
			}
		}
		if got.Health != c.want || c.lag != 0 && (got.Lag()-c.lag).Abs() > watchInterval {
			t.Errorf("%s: %s with a lag of %v, want %s and %v", name, got.Health, got.Lag(), c.want, c.lag)
		}
	}
}
