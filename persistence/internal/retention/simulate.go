package retention

import (
	"math"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
)

const (
	// A window longer than forever is reported as no limit.
	forever = 20 * 365 * 24 * time.Hour

	// maxSimulated is about how many snapshots a simulation keeps. With more, the window is in
	// proportion to the limits, so smaller limits are simulated and the result is scaled up.
	maxSimulated = 32
)

// A workload is a steady stream of writes to data of a constant size.
type workload struct {
	rate     float64 // plain bytes of log a second
	logShare float64 // the disk that one plain byte of log takes in the end
	snapshot size
	maxAge   time.Duration // the longest time between two snapshots
	took     time.Duration // to write a snapshot
}

// window returns the shortest reach that the history has once the limits have begun to trim it,
// or 0 if they never will.
func (w workload) window(l limits) time.Duration {
	if l.noHistory || w.rate <= 0 {
		return l.retention
	}
	// All of these are in seconds. reach is more than the answer, but of the same order.
	capacity := float64(l.capacity()) / (w.rate * w.logShare)
	reach, step := capacity, min(capacity/Steps, maxReplay/w.rate)
	if l.retention > 0 {
		reach, step = min(reach, l.retention.Seconds()), min(step, l.retention.Seconds()/Steps)
	}
	if reach > forever.Seconds() {
		return l.retention
	}
	period := min(float64(l.snapshotGrowth(w.snapshot.plain))/w.rate, w.maxAge.Seconds())
	// Snapshots that are much closer than a step are thinned at once, and so change nothing.
	period = min(max(period, w.took.Seconds(), step/Steps), forever.Seconds())

	scale := max(reach/max(period, step)/maxSimulated, 1)
	scaled := l
	scaled.retention = time.Duration(float64(l.retention) / scale)
	scaled.budget, scaled.room = int64(float64(l.budget)/scale), int64(float64(l.room)/scale)
	shortest, cut := w.simulate(scaled, seconds(period), seconds(reach/scale))
	if !cut {
		return l.retention
	}
	// The horizon cannot advance to a snapshot before it is written. And 0 would mean no limit.
	window := max(seconds(shortest.Seconds()*scale), w.took, time.Second)
	if l.retention > 0 {
		return min(window, l.retention)
	}
	return window
}

// simulate runs the policy from a single snapshot, with another every period, until the history has
// filled its limits a few times. It reports whether size cut the history, and the shortest window
// that this left.
func (w workload) simulate(l limits, period, reach time.Duration) (shortest time.Duration, cut bool) {
	t := timeline{{spans: []span{{snapshot: w.snapshot}}}}
	shortest = math.MaxInt64
	for now := time.Duration(0); now < 3*max(reach, period); {
		// The steps are fine just after a snapshot, which is when they matter if the period is long.
		newest := t.newest()
		born := time.Duration(newest.time)
		now = min(now+max(reach/128, (now-born)/32, 1), born+period)
		plain := w.rate * (now - born).Seconds()
		newest.log = size{plain: int64(plain), stored: int64(plain * max(w.logShare, 1)), expected: int64(plain * w.logShare)}
		if now == born+period {
			newest.log.stored = newest.log.expected // log is compressed once a snapshot follows it
			t[0].spans = append(t[0].spans, span{time: int64(now), snapshot: w.snapshot})
		}
		if done := l.trim(t, int64(now)); done.cause != storage.NoLimit {
			shortest, cut = min(shortest, now-time.Duration(t.horizon())), true
		}
	}
	return shortest, cut
}

// seconds returns a duration of at least a microsecond, so that simulated time always moves.
func seconds(s float64) time.Duration {
	return max(time.Duration(s*float64(time.Second)), time.Microsecond)
}
