package retention

import (
	"math"
	"time"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

// growthTimeConstant is how long the average write rate takes to follow a change.
const growthTimeConstant = 5 * time.Minute

// A growthRate is an exponentially weighted average of how fast the log grows.
type growthRate struct {
	bytesPerSecond float64

	at, bytes int64   // the last observation
	weight    float64 // of all observations so far; it tends to 1
	sum       float64
}

func (g *growthRate) observe(now, bytes int64) {
	if elapsed := time.Duration(now - g.at).Seconds(); g.at != 0 {
		if elapsed < 0.1 {
			return
		}
		fresh := 1 - math.Exp(-elapsed/growthTimeConstant.Seconds())
		g.sum += fresh * (float64(bytes-g.bytes)/elapsed - g.sum)
		g.weight += fresh * (1 - g.weight)
		g.bytesPerSecond = g.sum / g.weight
	}
	g.at, g.bytes = now, bytes
}

// ObserveGrowth records how many bytes this process has written to the log by now.
func (m *Manager) ObserveGrowth(now, bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.growth.observe(now, bytes)
}

// Window returns the log's growth in bytes a second, and how far back the history will reach if
// that rate holds. A window of 0 means that nothing limits the history.
func (m *Manager) Window(set *datadir.FileSet) (rate float64, window time.Duration) {
	m.mu.Lock()
	rate = m.growth.bytesPerSecond
	m.mu.Unlock()
	o := m.Options()
	window = o.Retention
	free, _ := m.Dir.Space()
	budget := float64(HistoryBytes(set) + free)
	if o.MaxHistoryBytes > 0 {
		budget = min(budget, float64(o.MaxHistoryBytes))
	}
	// The budget pays for the oldest snapshot first. The rest is shared by the log and the later
	// snapshots, which add up to one byte for every four of log. The log since the newest snapshot
	// is outside the budget, and is on average half way to the next snapshot.
	size := float64(set.Newest().DiskBytes())
	snapshotShare := size / max(logGrowthRatio*size, budget/Steps, 1)
	bytes := max(budget-size, 0)/(1+snapshotShare) + logGrowthRatio*size/2
	const century = 100 * 365 * 24 * time.Hour
	if seconds := bytes / rate; seconds < century.Seconds() && (window == 0 || seconds < window.Seconds()) {
		window = time.Duration(seconds * float64(time.Second))
	}
	return rate, window
}
