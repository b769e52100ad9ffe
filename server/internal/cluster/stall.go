package cluster

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	// maxStall is how long a follower that answers may go without progress before a wait for it fails.
	maxStall = time.Minute
	// maxCopies is how often a full copy may start from its beginning, and still count as progress.
	maxCopies = 3
)

// A stallDetector tells a node that is slow from one that is stuck. Only new ground is progress:
// a node that installs the same snapshot or begins the same copy again and again makes none.
type stallDetector struct {
	last     topology.State
	since    time.Time // when the node last made progress
	furthest position
	// The full copies that have begun since the node last applied anything, and the most bytes
	// that one of them has received.
	copies     int
	mostCopied int64
}

// A position is how far a node has come.
type position struct {
	entry  uint64 // of Raft
	commit int64  // the time of a commit; 0 for a release that does not report it
}

func positionOf(s topology.State) position { return position{s.Applied, s.LastCommit} }

func (p position) max(q position) position {
	return position{max(p.entry, q.entry), max(p.commit, q.commit)}
}

func (p position) lacksCommits(goal position) bool { return p.commit != 0 && p.commit < goal.commit }

func (p position) reaches(goal position) bool { return p.entry >= goal.entry && !p.lacksCommits(goal) }

// stalled takes the latest state of a follower that is being waited for.
func (d *stallDetector) stalled(s topology.State, now time.Time) bool {
	d.observe(s, position{}, now)
	return now.Sub(d.since) >= maxStall
}

// observe takes the latest state of a node that is on its way to a goal.
func (d *stallDetector) observe(s topology.State, goal position, now time.Time) {
	at := positionOf(s)
	// Raft calls an entry applied once it is queued for the fsm, so entries prove nothing while
	// commits are missing.
	applied := at.commit > d.furthest.commit || at.entry > d.furthest.entry && !at.lacksCommits(goal)
	if applied {
		d.copies, d.mostCopied = 0, 0
	}
	if copied := d.copyAdvances(s); d.since.IsZero() || applied || copied || s.Keys != d.last.Keys {
		d.since = now
	}
	d.last, d.furthest = s, d.furthest.max(at)
}

func (d *stallDetector) copyAdvances(s topology.State) bool {
	if s.ToCopy == 0 {
		return false
	}
	if d.last.ToCopy == 0 || s.Copied < d.last.Copied {
		d.copies++
	}
	further := s.Copied > d.mostCopied
	d.mostCopied = max(d.mostCopied, s.Copied)
	loading := s.Copied == s.ToCopy // a node shows no progress while it loads the files that it has received
	return further || d.copies <= maxCopies && (s.Copied > d.last.Copied || loading)
}
