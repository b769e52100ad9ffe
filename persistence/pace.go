package persistence

import (
	"math"
	"sync/atomic"
	"time"
)

// paceMemory is the time constant of the average write rate.
const paceMemory = 5 * time.Minute

// A pace follows how fast the log grows.
type pace struct {
	rate atomic.Uint64 // the bits of a float: bytes a second

	// The rest is guarded by DB.tending.
	at, bytes int64   // the last observation
	weight    float64 // of all observations so far; it tends to 1
	sum       float64
}

func (p *pace) observe(now, bytes int64) {
	if elapsed := time.Duration(now - p.at).Seconds(); p.at != 0 {
		if elapsed < 0.1 {
			return
		}
		fresh := 1 - math.Exp(-elapsed/paceMemory.Seconds())
		p.sum += fresh * (float64(bytes-p.bytes)/elapsed - p.sum)
		p.weight += fresh * (1 - p.weight)
		p.rate.Store(math.Float64bits(p.sum / p.weight))
	}
	p.at, p.bytes = now, bytes
}

// window returns the write rate, and how far back the history will reach if it stays
// so: 0 if nothing limits it.
func (db *DB) window(v *view) (rate float64, window time.Duration) {
	o := db.options.Load()
	rate, window = math.Float64frombits(db.pace.rate.Load()), o.Retention
	free, _ := db.folder.space()
	budget := float64(v.historyBytes() + free)
	if o.MaxHistoryBytes > 0 {
		budget = min(budget, float64(o.MaxHistoryBytes))
	}
	// The oldest snapshot comes out of the budget, and each 4 bytes of log bring up to
	// one of snapshot; the log since the newest snapshot comes on top.
	size := float64(v.newest().bytes())
	snapshots := size / max(logGrowthRatio*size, budget/historySteps, 1)
	bytes := max(budget-size, 0)/(1+snapshots) + logGrowthRatio*size/2
	const century = 100 * 365 * 24 * time.Hour
	if seconds := bytes / rate; seconds < century.Seconds() && (window == 0 || seconds < window.Seconds()) {
		window = time.Duration(seconds * float64(time.Second))
	}
	return rate, window
}
