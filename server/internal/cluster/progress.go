package cluster

import (
	"maps"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// A shardProgress judges whether the members of the node's shard keep up, the node itself included.
// It needs only what every release reports, and is more exact with State.LastCommit.
//
// States arrive at different moments, so under load every member seems to trail the newest. Each
// member is therefore measured against a goal: where the shard was when the member reached its last goal.
type shardProgress struct {
	observed time.Time
	members  map[string]*memberProgress // of those that answer
}

type memberProgress struct {
	stall stallDetector
	goal  position
	// goalSet is when the shard was at the goal, and reachedSet is the same for the last goal that
	// was reached. It is zero if none was.
	goalSet, reachedSet time.Time
	lag, stalled        time.Duration
}

// observe takes the states of the members that answer, by ID.
func (p *shardProgress) observe(states map[string]topology.State, now time.Time) {
	if p.members == nil || now.Sub(p.observed) > topology.MaxLag { // this process was paused, so the states are old
		p.members = make(map[string]*memberProgress)
	}
	p.observed = now
	maps.DeleteFunc(p.members, func(id string, _ *memberProgress) bool { return states[id].Role == "" })
	var latest position
	led := false
	for _, s := range states {
		latest, led = latest.max(positionOf(s)), led || s.Role == topology.Leading
	}
	for id, s := range states {
		if p.members[id] == nil {
			p.members[id] = &memberProgress{goal: latest, goalSet: now}
		}
		p.members[id].observe(s, latest, led, now)
	}
}

func (m *memberProgress) observe(s topology.State, latest position, led bool, now time.Time) {
	at := positionOf(s)
	m.stall.observe(s, m.goal, now)
	reached := at.reaches(m.goal) || at.reaches(latest)
	if reached {
		m.reachedSet, m.goal, m.goalSet = m.goalSet, latest, now
	}
	// A node with nothing to do, or with no leader to follow, is not stalled.
	if (reached || !led) && s.DiskWait() < watchInterval {
		m.stall.since = now
	}
	m.stalled = now.Sub(m.stall.since)

	switch sinceReached := now.Sub(m.reachedSet); {
	case at.reaches(latest):
		m.lag, m.reachedSet = 0, now
	case at.commit != 0:
		// After an idle spell the next commit is much newer than the last, yet has not been missed for long.
		m.lag = min(time.Duration(latest.commit-at.commit), sinceReached)
	default:
		m.lag = now.Sub(m.goalSet)
	}
}

// judge adds its findings to a member's state.
func (p *shardProgress) judge(id string, s topology.State) topology.State {
	m := p.members[id]
	if m == nil {
		m = new(memberProgress)
	}
	s.LagMillis, s.StalledMillis = m.lag.Milliseconds(), m.stalled.Milliseconds()
	switch {
	case m.stalled >= topology.StuckAfter:
		s.Health = topology.Stuck
	case s.Role == topology.Leading:
		s.Health = topology.Healthy
	case s.Role != topology.Following || m.reachedSet.IsZero() || m.lag >= topology.MaxLag:
		s.Health = topology.Behind
	default:
		s.Health = topology.Healthy
	}
	return s
}
