package cluster

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// maxStall is how long a follower that answers may go without progress before a wait for it fails.
// It is well above the ten seconds that Raft may pause between attempts to replicate.
const maxStall = time.Minute

// A stallDetector tells a follower that is slow from one that is stuck.
type stallDetector struct {
	last  topology.State
	since time.Time // when the follower last made progress
}

// stalled takes the follower's latest state. A full copy counts as progress throughout, since the
// follower shows none while it loads the files that it has received.
func (d *stallDetector) stalled(s topology.State, now time.Time) bool {
	if d.since.IsZero() || s.ToCopy > 0 || s.Applied != d.last.Applied || s.Keys != d.last.Keys {
		d.last, d.since = s, now
	}
	return now.Sub(d.since) >= maxStall
}
