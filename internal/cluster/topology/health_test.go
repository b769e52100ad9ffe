package topology

import (
	"strconv"
	"testing"
)

func TestShardHealth(t *testing.T) {
	var (
		leader   = State{Role: Leading, Health: Healthy, Applied: 9}
		follower = State{Role: Following, Health: Healthy, Applied: 9}
		old      = State{Role: Following, Applied: 9}
		copying  = State{Role: Joining, Health: Behind, Applied: 2}
		added    = State{Role: Joining, Health: Behind, NonVoter: true}
		hung     = State{Role: Following, Health: Healthy, DiskWaitMillis: StuckAfter.Milliseconds()}
		down     = State{Role: Down}
	)
	slowSync := leader
	slowSync.DiskWaitMillis = StuckAfter.Milliseconds()
	hungLeader := slowSync
	hungLeader.StalledMillis = StuckAfter.Milliseconds()
	for name, c := range map[string]struct {
		states  []State
		spare   int
		stopped bool
	}{
		"one node":                  {[]State{leader}, 0, false},
		"three":                     {[]State{leader, follower, old}, 1, false},
		"a node being added":        {[]State{leader, follower, follower, added}, 1, false},
		"two of five copying":       {[]State{leader, follower, follower, copying, copying}, 0, false},
		"one hung":                  {[]State{leader, follower, hung}, 0, false},
		"one hung and one down":     {[]State{leader, hung, down}, -1, true},
		"two not yet heard from":    {[]State{leader, down, down}, -1, false},
		"no leader":                 {[]State{follower, follower, down}, 0, true},
		"a leader with a slow sync": {[]State{slowSync}, -1, false},
		"a hung leader":             {[]State{hungLeader, follower, follower}, 0, true},
	} {
		r := Report{Map: &Map{Shards: []Shard{{ID: 1}}}, States: map[string]State{}}
		for i, s := range c.states {
			id := strconv.Itoa(i)
			r.Map.Shards[0].Nodes, r.States[id] = append(r.Map.Shards[0].Nodes, Node{ID: id}), s
		}
		r.Assess()
		if got := r.Shards[0]; got.Spare != c.spare || got.Stopped != c.stopped {
			t.Errorf("%s: %+v, want %d to spare and stopped %v", name, got, c.spare, c.stopped)
		}
		for id, s := range r.States {
			if want := map[uint64]uint64{copying.Applied: 7}[s.Applied]; s.LagEntries != want {
				t.Errorf("%s: node %s lags by %d, want %d", name, id, s.LagEntries, want)
			}
		}
	}
}
