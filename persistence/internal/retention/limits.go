package retention

import (
	"math"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// unlimited is a number of bytes that is never reached, and that is safe to add to.
const unlimited = math.MaxInt64 / 4

// limits are what bounds the history, at one time.
type limits struct {
	noHistory  bool
	retention  time.Duration // 0 for no limit
	agePaused  bool          // the wall clock has jumped, so the age of history is not to be trusted
	budget     int64         // for the bytes that timeline.usage counts
	room       int64         // for timeline.onDisk; more would fill the disk
	roomWaived bool          // dropping history would not help the disk now
	trimLimit  int64         // the own horizon stays before this time
	unshipped  Unshipped
}

// Unshipped is what a backup has yet to take. Only the byte budget and the disk drop any of it.
// The zero value is nothing.
type Unshipped struct {
	// Log is a time after which all of the log is needed, or 0 if none is.
	Log int64
	// Snapshot is the time of the snapshot that is being uploaded, or 0.
	Snapshot int64
}

// sparing returns the limits for a folder that has something unshipped.
func (l limits) sparing(u Unshipped, budget int64) limits {
	l.unshipped = u
	if l.noHistory && u != (Unshipped{}) && budget > 0 {
		l.budget = min(budget, unlimited) // nothing else would bound the log
	}
	return l
}

// Budget returns the byte budget that is in effect, or 0 if there is none.
func (m *Manager) Budget() int64 {
	if budget := m.Options().MaxHistoryBytes; budget != storage.DefaultBudget {
		return budget
	}
	return max(m.diskSize/10, 4<<30)
}

func (m *Manager) limitsFor(t timeline) limits {
	o := m.Options()
	l := limits{noHistory: !o.KeepsHistory(), budget: unlimited, trimLimit: math.MaxInt64}
	l.room, l.roomWaived = m.room(t)
	if l.noHistory {
		return l
	}
	l.retention, l.agePaused = o.Retention, m.clockJumpedWithin(o.Retention)
	if budget := m.Budget(); budget > 0 {
		l.budget = min(budget, unlimited)
	}
	return l
}

// room returns how large t.onDisk may be if the disk is to keep a margin for the log, and space for
// the next snapshot. It also reports whether something else has filled the disk, so that writes could
// not go on even with no history.
func (m *Manager) room(t timeline) (room int64, hopeless bool) {
	free, total := m.Dir.Space()
	_, freeable := t.usage()
	wanted := 2*datadir.DiskReserve + min(total/20, 1<<30)
	// A snapshot that is being written is already using its space. No history is given up for one
	// that would not fit anyway.
	if next := t.newest().snapshot.stored; !m.Saving() && free+freeable >= next {
		wanted += next
	}
	return min(t.onDisk()+free-wanted, unlimited), free+freeable < 2*datadir.DiskReserve
}

// capacity returns the bytes that the history can use, which set the spacing of snapshots. A disk
// with no room at all must not call for a snapshot after every write.
func (l limits) capacity() int64 { return min(l.budget, max(l.room, Steps*datadir.DiskReserve)) }

// cutoff returns the time before which history may go because of its age.
func (l limits) cutoff(now int64) int64 {
	cutoff := now - int64(l.retention)
	switch {
	case l.noHistory:
		cutoff = math.MaxInt64
	case l.retention == 0 || l.agePaused:
		return math.MinInt64
	}
	for _, needed := range [...]int64{l.unshipped.Log, l.unshipped.Snapshot} {
		if needed != 0 {
			cutoff = min(cutoff, needed)
		}
	}
	return cutoff
}

// withinShare reports whether d is at most one nth of the retention period.
func (l limits) withinShare(d, n time.Duration) bool { return l.retention == 0 || d <= l.retention/n }
