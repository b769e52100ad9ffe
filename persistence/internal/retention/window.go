package retention

import (
	"cmp"
	"math"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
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

// A forecast is a result of workload.window, which is too slow to work out for every INFO.
type forecast struct {
	window  time.Duration
	at      int64            // growthRate.at when it was made
	options *storage.Options // those that it was made for
}

// Window returns the log's growth in plain bytes a second, and how far back the history will reach
// just after each trim if that rate holds. A window of 0 means that nothing limits the history.
func (m *Manager) Window(set *datadir.FileSet) (rate float64, window time.Duration) {
	o, t := m.Options(), m.timelineOf(set)
	m.mu.Lock()
	growth, last, shares := m.growth, m.forecast, m.compression
	m.mu.Unlock()
	if last.options == o && last.at == growth.at {
		return growth.bytesPerSecond, last.window
	}

	l, newest, log := m.limitsFor(t), t.newest().snapshot, t.logFrom(0)
	l.agePaused = false
	w := workload{
		rate:     growth.bytesPerSecond,
		logShare: cmp.Or(shares.log, float64(max(log.stored, 1))/float64(max(log.plain, 1))),
		snapshot: size{plain: newest.plain, stored: newest.expected, expected: newest.expected},
		maxAge:   m.snapshotAge(l),
		took:     m.SnapshotDuration(),
	}
	window = w.window(l)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.forecast = forecast{window: window, at: growth.at, options: o}
	return w.rate, window
}
