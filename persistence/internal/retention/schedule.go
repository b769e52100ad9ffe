package retention

import (
	"math"
	"time"
)

// minLogGrowth is the least log that calls for a snapshot, unless the budget or the disk is small.
const minLogGrowth = 64 << 20

// SnapshotDue reports whether it is time for an automatic snapshot. lastChange is the time of the
// last commit that had effects.
func (m *Manager) SnapshotDue(now, lastChange int64) bool {
	t := m.timelineOf(m.Catalog.Peek())
	l, newest := m.limitsFor(t), t.newest()
	if newest.log.plain > l.snapshotGrowth(newest.snapshot.plain) {
		return true
	}
	return lastChange > newest.time && time.Duration(now-newest.time) >= m.snapshotAge(l)
}

// snapshotGrowth returns how much plain log calls for a snapshot, given the size of the last one.
// That is never less than the snapshot's size, so snapshots cost at most as much I/O as the log.
func (l limits) snapshotGrowth(snapshot int64) int64 {
	least := min(minLogGrowth, max(l.capacity()/Steps, 4<<10))
	return max(least, snapshot, min(logPerSnapshot*snapshot, maxReplay, l.capacity()/2))
}

// snapshotAge returns how long a change may wait for a snapshot.
func (m *Manager) snapshotAge(l limits) time.Duration {
	age := time.Duration(math.MaxInt64)
	if interval := m.Options().SnapshotInterval; interval > 0 {
		age = interval
	}
	// The horizon can only advance to a snapshot. A short retention period gets one for each
	// step, as long as writing them takes at most a tenth of the time.
	if l.retention > 0 {
		age = min(age, max(l.retention/Steps, time.Second, 10*m.SnapshotDuration()))
	}
	return age
}
