package retention

import (
	"math"
	"slices"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// Steps is how finely the horizon advances: about this many snapshots are kept within the
	// retention period, or within the byte budget.
	Steps = 8

	// unlimitedStep is the most log to leave between two snapshots when there is no budget.
	unlimitedStep = 1 << 30
)

// A policy decides which files stay, at one time.
type policy struct {
	cutoff    int64 // history before this time may go
	trimLimit int64 // the horizon stays before this time
	budget    int64 // for HistoryBytes
	timeStep  int64 // the longest time to leave between two snapshots
	byteStep  int64 // the most log to leave between two snapshots
}

func (m *Manager) policyAt(set *datadir.FileSet, now int64) policy {
	o := m.Options()
	p := policy{trimLimit: m.TrimLimit(), budget: math.MaxInt64, timeStep: math.MaxInt64, byteStep: unlimitedStep}
	if !o.KeepsHistory() {
		p.cutoff = math.MaxInt64
		return p
	}
	if o.Retention > 0 {
		p.timeStep = int64(o.Retention / Steps)
		if !m.clockJumpedWithin(o.Retention) {
			p.cutoff = now - int64(o.Retention)
		}
	}
	if o.MaxHistoryBytes > 0 {
		p.budget = o.MaxHistoryBytes
		p.byteStep = o.MaxHistoryBytes / Steps
	}
	held := HistoryBytes(set)
	if short := m.shortfall(set, held); short > 0 {
		p.budget = min(p.budget, held-short)
	}
	return p
}

// shortfall returns how many bytes should be freed to keep the disk from filling, given how many
// could be. If even freeing them all would not let writes go on, something else has filled the
// disk, and the history is better kept.
func (m *Manager) shortfall(set *datadir.FileSet, freeable int64) int64 {
	free, total := m.Dir.Space()
	if free+freeable < 2*datadir.DiskReserve {
		return 0
	}
	wanted := 2*set.Newest().Size() + 2*datadir.DiskReserve + min(total/20, 1<<30)
	return max(wanted-free, 0)
}

// apply drops from set what need not be kept.
func (p policy) apply(set *datadir.FileSet) {
	canAdvance := func() bool { return p.nextToAdvance(set) != nil }
	overBudget := func() bool { return HistoryBytes(set) > p.budget }

	dropUnneededImports(set)
	for canAdvance() && p.nextToAdvance(set).Snapshots[1].Time <= p.cutoff {
		p.advance(set)
	}
	// A snapshot in the middle goes if its neighbours are close enough without it.
	thin(set, func(prev, f, next *datadir.File) bool {
		return next.Time-prev.Time <= p.timeStep && logBytes(set, prev, next) <= max(p.byteStep, f.DiskBytes())
	})
	for canAdvance() && overBudget() {
		// Before any of the past is given up, drop snapshots that are larger than the log
		// that leads up to them.
		thin(set, func(prev, f, _ *datadir.File) bool { return overBudget() && f.DiskBytes() > logBytes(set, prev, f) })
		if canAdvance() && overBudget() {
			p.advance(set)
		}
	}
}

// advance drops the oldest snapshot, and the log up to the next one.
func (p policy) advance(set *datadir.FileSet) {
	oldest := p.nextToAdvance(set)
	oldest.Snapshots = oldest.Snapshots[1:]
	oldest.Segments = datadir.From(oldest.Segments, oldest.Horizon())
	dropUnneededImports(set)
}

// nextToAdvance returns the history, own or imported, whose second snapshot is the earliest. It
// returns nil if no horizon can advance.
func (p policy) nextToAdvance(set *datadir.FileSet) (oldest *datadir.FileSet) {
	if len(set.Snapshots) > 1 && set.Snapshots[1].Time < p.trimLimit {
		oldest = set
	}
	for _, in := range set.Imported {
		if len(in.Snapshots) > 1 && (oldest == nil || in.Snapshots[1].Time < oldest.Snapshots[1].Time) {
			oldest = &in.FileSet
		}
	}
	return oldest
}

func dropUnneededImports(set *datadir.FileSet) {
	set.Imported = slices.DeleteFunc(set.Imported, func(in *datadir.ImportedHistory) bool { return !set.Needs(in) })
}

// thin drops the snapshots that needless picks, apart from the oldest, the newest and the saved one.
func thin(set *datadir.FileSet, needless func(prev, f, next *datadir.File) bool) {
	for i := 1; i < len(set.Snapshots)-1; {
		if f := set.Snapshots[i]; f != set.Saved && needless(set.Snapshots[i-1], f, set.Snapshots[i+1]) {
			set.Snapshots = slices.Delete(set.Snapshots, i, i+1)
		} else {
			i++
		}
	}
}

// HistoryBytes returns what counts against the budget: everything but the newest snapshot, the
// log since then, and the saved snapshot.
func HistoryBytes(set *datadir.FileSet) int64 {
	n := datadir.TotalBytes(datadir.Between(set.Segments, 0, set.Newest().Time))
	for _, f := range set.Snapshots {
		if f != set.Newest() && f != set.Saved {
			n += f.DiskBytes()
		}
	}
	for _, in := range set.Imported {
		if in.ImportedAt > set.Newest().Time {
			n += HistoryBytes(&in.FileSet) // recovery needs the rest
		} else {
			n += datadir.TotalBytes(in.Files())
		}
	}
	return n
}

// logBytes returns the size of the log between two snapshots.
func logBytes(set *datadir.FileSet, after, upTo *datadir.File) int64 {
	return datadir.TotalBytes(datadir.Between(set.Segments, after.Time, upTo.Time))
}
