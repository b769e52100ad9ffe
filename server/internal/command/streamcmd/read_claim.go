package streamcmd

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

// A blocked XREADGROUP with CLAIM looks for idle entries claimLooks times in its min-idle-time,
// within these bounds on the milliseconds between two looks.
const (
	claimLooks       = 10
	minClaimInterval = 10
	maxClaimInterval = 1000
)

func (r *streamRead) claimInterval() time.Duration {
	return time.Duration(min(max(r.minIdle/claimLooks, minClaimInterval), maxClaimInterval)) * time.Millisecond
}

// claimable returns the pending entries that CLAIM takes from a stream, longest idle first.
func (r *streamRead) claimable(src streamSource, now int64) (idle []stream.Pending) {
	if !r.claims || !src.fresh {
		return nil
	}
	for p := range src.group.Pending(stream.ID{}) {
		if streamIdleFor(p, r.minIdle, now) {
			idle = append(idle, p)
		}
	}
	slices.SortStableFunc(idle, func(a, b stream.Pending) int { return cmp.Compare(a.Time, b.Time) })
	taken := idle[:0]
	for _, p := range idle {
		if _, exists := src.Get(p.ID); exists {
			if taken = append(taken, p); int64(len(taken)) == r.count {
				break
			}
		}
	}
	return taken
}

// writeDelivery writes an entry that a group delivers. With CLAIM it adds how long the entry was
// idle, and how often it was delivered before.
func (r *streamRead) writeDelivery(c *command.Call, e stream.Entry, idle, deliveries int64) {
	if !r.claims {
		writeStreamEntry(c, e)
		return
	}
	c.Out.Array(4)
	writeIDAndFields(c, e)
	c.Out.Int(idle)
	c.Out.Int(deliveries)
}

// writeClaimed writes the entries that claimable has chosen.
func (r *streamRead) writeClaimed(c *command.Call, src streamSource, idle []stream.Pending) {
	for _, p := range idle {
		e, _ := src.Get(p.ID)
		r.writeDelivery(c, e, max(c.NowMilli()-p.Time, 0), p.Count)
	}
}
