package retention

import (
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
)

const (
	// Steps is how finely the horizon advances while snapshots are small: about this many are kept
	// within the retention period, or within the byte budget.
	Steps = 8

	// maxReplay is the most plain log to leave between two snapshots, unless a snapshot is larger
	// than that or space is short. It bounds the work of a start-up, and of a read of the past.
	maxReplay = 1 << 30

	// logPerSnapshot is how many bytes of log justify one byte of snapshot.
	logPerSnapshot = 4
)

// A trimming is one application of the limits to a timeline, and what came of it.
type trimming struct {
	limits
	timeline timeline

	changed bool
	// from and to are the span of time that the budget or the disk made unreadable, and cause is
	// which of them. If both did, it is the disk.
	from, to int64
	cause    storage.Limit
}

// trim drops from t what need not be kept at time now.
func (l limits) trim(t timeline, now int64) trimming {
	tr := trimming{limits: l, timeline: t}
	for r := tr.nextToAdvance(); r != nil && r.spans[1].time <= l.cutoff(now); r = tr.nextToAdvance() {
		tr.advance(r)
	}
	// A longer gap between snapshots could not be dropped without breaking the promise or passing
	// the budget.
	maxGap := l.capacity() / 2

	// A snapshot in the middle goes if its neighbours are close enough without it.
	tr.thin(1, func(s span, gap size, took time.Duration) bool {
		near := gap.expected <= l.capacity()/Steps && gap.plain <= maxReplay
		near = near || gap.plain <= s.snapshot.plain && gap.expected <= maxGap
		return near && l.withinShare(took, Steps) && s.time != l.unshipped.Snapshot
	})

	// Before any of the past is given up, the snapshots that take real space go. Small ones stay,
	// since they let the horizon advance in small steps.
	costly := func(snapshot, gap size) bool { return gap.expected <= min(maxGap, logPerSnapshot*snapshot.expected) }
	tr.thin(1, func(s span, gap size, took time.Duration) bool {
		return costly(s.snapshot, gap) && l.withinShare(took, 2) && tr.exceeded() != storage.NoLimit
	})
	for r := tr.nextToAdvance(); r != nil && tr.exceeded() != storage.NoLimit && tr.promiseAllows(r); r = tr.nextToAdvance() {
		tr.advanceEarly(r)
	}

	// The second snapshot is spared here, because the horizon will advance to it.
	tr.thin(2, func(s span, gap size, _ time.Duration) bool {
		return gap.expected <= maxGap && tr.overBudget() || costly(s.snapshot, gap) && tr.overRoom()
	})
	for r := tr.nextToAdvance(); r != nil && tr.overRoom(); r = tr.nextToAdvance() {
		tr.advanceEarly(r)
	}
	return tr
}

func (tr *trimming) overBudget() bool {
	counted, _ := tr.timeline.usage()
	return counted > tr.budget
}

func (tr *trimming) overRoom() bool { return !tr.roomWaived && tr.timeline.onDisk() > tr.room }

// exceeded returns the limit on size that the timeline is over, if any.
func (tr *trimming) exceeded() storage.Limit {
	switch {
	case tr.overRoom():
		return storage.DiskLimit
	case tr.overBudget():
		return storage.BudgetLimit
	}
	return storage.NoLimit
}

// promiseAllows reports whether half the budget of log follows a run's second snapshot. That must
// be so both before and after compression, so that it holds however the operator counts.
func (tr *trimming) promiseAllows(r *run) bool {
	later := tr.timeline.logFrom(r.spans[1].time)
	return min(later.plain, later.expected) >= tr.budget/2
}

// nextToAdvance returns the run, own or imported, whose second snapshot is the earliest. It returns
// nil if no horizon can advance.
func (tr *trimming) nextToAdvance() (oldest *run) {
	for i := range tr.timeline {
		r := &tr.timeline[i]
		if len(r.spans) < 2 || !tr.timeline.needed(i) || i == 0 && r.spans[1].time >= tr.trimLimit {
			continue
		}
		if oldest == nil || r.spans[1].time < oldest.spans[1].time {
			oldest = r
		}
	}
	return oldest
}

// advance drops a run's oldest snapshot, and the log up to the next one.
func (tr *trimming) advance(r *run) {
	r.spans, tr.changed = r.spans[1:], true
}

// advanceEarly is advance for want of space, and records what was lost and why.
func (tr *trimming) advanceEarly(r *run) {
	if tr.cause == storage.NoLimit {
		tr.from, tr.cause = r.spans[0].time, tr.exceeded()
	}
	tr.from, tr.to = min(tr.from, r.spans[0].time), r.spans[1].time
	tr.advance(r)
}

// thin drops the snapshots that needless picks, from each run's snapshot number first on. It spares
// the newest and the saved one. needless is given the log and the time that would then lie between
// the snapshot's neighbours.
func (tr *trimming) thin(first int, needless func(s span, gap size, took time.Duration) bool) {
	for n := range tr.timeline {
		r := &tr.timeline[n]
		for i := first; i < len(r.spans)-1; {
			prev, s, next := &r.spans[i-1], r.spans[i], r.spans[i+1]
			if gap := prev.log.plus(s.log); !s.saved && needless(s, gap, time.Duration(next.time-prev.time)) {
				prev.log = gap
				r.spans, tr.changed = slices.Delete(r.spans, i, i+1), true
			} else {
				i++
			}
		}
	}
}
