package retention

import (
	"time"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A snapshot is due when the log since the last one has grown past both of these.
const (
	minLogGrowth   = 64 << 20
	logGrowthRatio = 4 // times the last snapshot's size
)

// SnapshotDue reports whether it is time for an automatic snapshot. lastChange is the time of the
// last commit that had effects, and took is how long the last snapshot took to write.
func (m *Manager) SnapshotDue(now, lastChange int64, took time.Duration) bool {
	o, set := m.Options(), m.Catalog.Peek()
	newest := set.Newest()
	grown := datadir.TotalBytes(datadir.From(set.Segments, newest.Time))
	age := time.Duration(now - newest.Time)

	minGrowth := int64(minLogGrowth)
	if o.KeepsHistory() && o.MaxHistoryBytes > 0 {
		minGrowth = min(minGrowth, max(o.MaxHistoryBytes/Steps, 4<<10))
	}
	outgrown := grown > logGrowthRatio*newest.Size()
	switch {
	case outgrown && grown > minGrowth:
		return true
	case outgrown && grown > datadir.DiskReserve && m.shortfall(set, grown) > 0:
		return true // the disk is filling, and a snapshot lets the log be dropped
	case lastChange <= newest.Time:
		return false
	case o.SnapshotInterval > 0 && age >= o.SnapshotInterval:
		return true
	}
	// The horizon can only advance to a snapshot. A short retention period gets one for each
	// step, as long as writing them takes at most a tenth of the time.
	return o.KeepsHistory() && o.Retention > 0 && age >= max(o.Retention/Steps, time.Second, 10*took)
}
