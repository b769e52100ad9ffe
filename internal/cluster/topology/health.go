package topology

import (
	"fmt"
	"time"
)

// Health says whether a node keeps up with its shard.
type Health string

// The healths. A node of a release that reports none has "", unless a later node has judged it.
const (
	Healthy Health = "ok"
	Behind  Health = "behind" // it is catching up
	Stuck   Health = "stuck"  // it answers, and makes no progress
	Silent  Health = "down"
)

const (
	// MaxLag is the lag at which a node is Behind.
	MaxLag = 3 * time.Second
	// StuckAfter is how long a node may make no progress, or wait for its disk, until it is Stuck.
	StuckAfter = 10 * time.Second
)

// Lag returns by how much the node's last commit is older than its shard's.
func (s State) Lag() time.Duration { return time.Duration(s.LagMillis) * time.Millisecond }

// Stalled returns how long the node has had work to do, and made no progress.
func (s State) Stalled() time.Duration { return time.Duration(s.StalledMillis) * time.Millisecond }

// DiskWait returns how long a write or sync has kept the node's replication waiting.
func (s State) DiskWait() time.Duration { return time.Duration(s.DiskWaitMillis) * time.Millisecond }

// Serving reports whether the node leads and makes progress, even if some of its disk's work is slow.
func (s State) Serving() bool { return s.Role == Leading && s.Stalled() < StuckAfter }

// KeepsUp reports whether the node votes, and is not known to be Behind or Stuck.
func (s State) KeepsUp() bool {
	return (s.Role == Leading || s.Role == Following) && (s.Health == Healthy || s.Health == "")
}

// WhyStuck explains the health Stuck, in words that follow the node's name.
func (s State) WhyStuck() string {
	switch {
	case s.DiskWait() >= time.Second:
		return fmt.Sprintf("has waited %v for its disk", s.DiskWait().Round(time.Second))
	case s.Error != "":
		return "has stopped replicating"
	}
	return fmt.Sprintf("is behind, and has made no progress for %v", s.Stalled().Round(time.Second))
}

// A ShardHealth says how near a shard is to taking no writes.
type ShardHealth struct {
	Shard   int `json:"shard"`
	Voters  int `json:"voters"`
	Healthy int `json:"healthy"` // the voters that keep up
	// Spare is how many more of the healthy voters may fail. At 0 the shard is one failure from
	// stopping, and below 0 its writes wait for a node to recover or catch up.
	Spare int `json:"spare"`
	// Stopped says that the shard has no leader, or that stuck nodes keep its leader from committing.
	Stopped bool `json:"stopped"`
}

// Assess works out each node's LagEntries, and the report's Shards, from the nodes' states.
func (r *Report) Assess() {
	r.Shards = make([]ShardHealth, len(r.Map.Shards))
	for i, shard := range r.Map.Shards {
		r.fillStates(shard.Nodes)
		r.Shards[i] = r.healthOf(&shard)
	}
}

func (r *Report) fillStates(nodes []Node) {
	var latest uint64
	for _, n := range nodes {
		latest = max(latest, r.States[n.ID].Applied)
	}
	for _, n := range nodes {
		s := r.States[n.ID]
		if s.LagEntries = 0; s.Applied > 0 && s.Role != Leading {
			s.LagEntries = latest - s.Applied
		}
		if s.Role == Down {
			s.Health = Silent
		} else if s.Error != "" || s.DiskWait() >= StuckAfter {
			s.Health = Stuck
		}
		r.States[n.ID] = s
	}
}

func (r *Report) healthOf(shard *Shard) ShardHealth {
	h := ShardHealth{Shard: shard.ID}
	count := make(map[Health]int)
	for _, n := range shard.Nodes {
		if s := r.States[n.ID]; !s.NonVoter {
			h.Voters++
			count[s.Health]++
			if s.KeepsUp() {
				h.Healthy++
			}
		}
	}
	majority := h.Voters/2 + 1
	h.Spare = h.Healthy - majority
	leader, _ := r.Leader(shard)
	state := r.States[leader.ID]
	if state.Serving() && state.Health == Stuck {
		count[Stuck]--
	}
	// Silent nodes alone prove nothing: a leader that had really lost its majority would step down.
	h.Stopped = !state.Serving() || count[Stuck] > 0 && h.Voters-count[Stuck]-count[Silent] < majority
	return h
}

// Own returns the node's own state, and the health of its shard if it is in one.
func (r *Report) Own() (state State, shard ShardHealth, member bool) {
	for _, h := range r.Shards {
		if h.Shard == r.Shard {
			return r.States[r.Self.ID], h, true
		}
	}
	return r.States[r.Self.ID], ShardHealth{}, false
}
