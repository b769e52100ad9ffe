package persistence

import (
	"math"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/history"
)

const (
	// historySteps is how finely the horizon advances: snapshots are kept
	// about this many to the retention, or to the budget.
	historySteps = 8

	// The log sets off a snapshot when it has grown past both of these.
	minLogGrowth   = 64 << 20
	logGrowthRatio = 4 // times the last snapshot's size

	// unlimitedStep spaces snapshots when no budget does.
	unlimitedStep = 1 << 30
)

// historyBytes returns what counts against the budget: all but the newest
// snapshot, the saved one, and the log since the newest.
func (v *view) historyBytes() int64 {
	n := totalBytes(between(v.segments, 0, v.newest().time))
	for _, f := range v.snapshots {
		if f != v.newest() && f != v.saved {
			n += f.bytes()
		}
	}
	for _, in := range v.inherited {
		if in.arrived > v.newest().time {
			n += in.historyBytes() // recovery needs the rest
		} else {
			n += totalBytes(in.files())
		}
	}
	return n
}

func (v *view) snapshotCount() int {
	n := len(v.snapshots)
	for _, in := range v.inherited {
		n += len(in.snapshots)
	}
	return n
}

func (v *view) logBytes(after, upTo *file) int64 {
	return totalBytes(between(v.segments, after.time, upTo.time))
}

// retention is what decides which files stay.
type retention struct {
	cutoff   int64 // history before this time may go
	hold     int64 // the horizon stays before this time, which has a FORGET still to be done or is still to be shipped
	budget   int64
	timeStep int64 // the widest gap to leave between snapshots
	byteStep int64 // and the most log
}

func (db *DB) retention(v *view, now int64) retention {
	o := db.options.Load()
	r := retention{hold: min(db.forgetting.oldest(), db.moves.hold()), budget: math.MaxInt64, timeStep: math.MaxInt64, byteStep: unlimitedStep}
	if !o.KeepsHistory() {
		r.cutoff = math.MaxInt64
		return r
	}
	if o.Retention > 0 {
		r.timeStep = int64(o.Retention / historySteps)
		if !db.leaps.suspended(o.Retention) {
			r.cutoff = now - int64(o.Retention)
		}
	}
	if o.MaxHistoryBytes > 0 {
		r.budget, r.byteStep = o.MaxHistoryBytes, o.MaxHistoryBytes/historySteps
	}
	held := v.historyBytes()
	if short := db.folder.shortfall(v, held); short > 0 {
		r.budget = min(r.budget, held-short)
	}
	return r
}

// shortfall returns how many bytes should be freed to keep the disk from
// filling, given how many could be. If even all of them would not let writes go
// on, something else has filled the disk, and the history is better kept.
func (fo *folder) shortfall(v *view, freeable int64) int64 {
	free, total := fo.space()
	if free+freeable < 2*diskReserve {
		return 0
	}
	return max(2*v.newest().size.Load()+2*diskReserve+min(total/20, 1<<30)-free, 0)
}

// apply drops from v what need not be kept.
func (r retention) apply(v *view) {
	shed := func() {
		v.inherited = slices.DeleteFunc(v.inherited, func(in *inheritance) bool { return !v.needs(in) })
	}
	canAdvance := func() bool { return r.oldest(v) != nil }
	advance := func() {
		history := r.oldest(v)
		history.snapshots = history.snapshots[1:]
		history.segments = from(history.segments, history.horizon())
		shed()
	}
	shed()
	for canAdvance() && r.oldest(v).snapshots[1].time <= r.cutoff {
		advance()
	}
	// A snapshot in the middle goes if its neighbours are close enough without it.
	v.thin(func(prev, f, next *file) bool {
		return next.time-prev.time <= r.timeStep && v.logBytes(prev, next) <= max(r.byteStep, f.bytes())
	})
	for canAdvance() && v.historyBytes() > r.budget {
		// Under pressure, one that is larger than the log before it goes
		// before any of the past does.
		v.thin(func(prev, f, _ *file) bool { return v.historyBytes() > r.budget && f.bytes() > v.logBytes(prev, f) })
		if canAdvance() && v.historyBytes() > r.budget {
			advance()
		}
	}
}

// oldest returns the history, own or inherited, whose horizon can take the earliest step,
// or nil if none can take any.
func (r retention) oldest(v *view) (oldest *view) {
	if len(v.snapshots) > 1 && v.snapshots[1].time < r.hold {
		oldest = v
	}
	for _, in := range v.inherited {
		if len(in.snapshots) > 1 && (oldest == nil || in.snapshots[1].time < oldest.snapshots[1].time) {
			oldest = &in.view
		}
	}
	return oldest
}

// thin drops the snapshots between the oldest and the newest that needless picks.
func (v *view) thin(needless func(prev, f, next *file) bool) {
	for i := 1; i < len(v.snapshots)-1; {
		if f := v.snapshots[i]; f != v.saved && needless(v.snapshots[i-1], f, v.snapshots[i+1]) {
			v.snapshots = slices.Delete(v.snapshots, i, i+1)
		} else {
			i++
		}
	}
}

// trim applies the retention and removes the files that it frees.
func (db *DB) trim(now int64) error {
	v := db.catalog.peek()
	r := db.retention(v, now)
	trial := v.clone()
	if r.apply(trial); trial.snapshotCount() < v.snapshotCount() {
		db.catalog.edit(r.apply)
		if horizon := db.catalog.peek().horizon(); horizon > v.horizon() && db.options.Load().KeepsHistory() {
			db.folder.logger.Info("trimmed the history", "horizon", time.Unix(0, horizon).UTC().Format(history.TimeLayout))
		}
	}
	return db.catalog.removeDropped()
}

// snapshotDue reports whether it is time for an automatic snapshot.
func (db *DB) snapshotDue(now int64) bool {
	o, v := db.options.Load(), db.catalog.peek()
	newest := v.newest()
	_, lastChange, _ := db.log.progress()
	grown := totalBytes(from(v.segments, newest.time))
	age := time.Duration(now - newest.time)

	db.saver.mu.Lock()
	took, failures, failedAt := db.saver.duration, db.saver.failures, db.saver.failedAt
	db.saver.mu.Unlock()
	if failures > 0 && time.Duration(now-failedAt) < time.Second<<min(failures, 9) {
		return false
	}

	minGrowth := int64(minLogGrowth)
	if o.KeepsHistory() && o.MaxHistoryBytes > 0 {
		minGrowth = min(minGrowth, max(o.MaxHistoryBytes/historySteps, 4<<10))
	}
	switch outgrown := grown > logGrowthRatio*newest.size.Load(); {
	case outgrown && (grown > minGrowth || grown > diskReserve && db.folder.shortfall(v, grown) > 0):
		return true
	case lastChange <= newest.time:
		return false
	case o.SnapshotInterval > 0 && age >= o.SnapshotInterval:
		return true
	}
	// The horizon can only advance to a snapshot. A short retention gets one
	// for each step, as long as that takes a tenth of the time at most.
	return o.KeepsHistory() && o.Retention > 0 && age >= max(o.Retention/historySteps, time.Second, 10*took)
}
