package retention

import (
	"time"

	"github.com/yoredb/yore/internal/types/storage"
)

const (
	// shortWindow is the window below which the operator is warned, unless the retention is shorter.
	shortWindow = time.Hour

	// warnAgainAfter is how long the history must be free of short cuts before the log warns again.
	warnAgainAfter = 24 * time.Hour
)

// A warning records the last time that size cut the history short. A history that is short only
// because the server is young has never been cut.
type warning struct {
	cause  storage.Limit
	budget int64 // that was in effect, as Manager.Budget gives it
	at     int64
	to     int64 // the time that the history was cut to
}

// observeCut warns if a trimming for want of space left the history short.
func (m *Manager) observeCut(done trimming, now int64) {
	window := time.Duration(now - done.to)
	if !m.isShort(window) {
		return
	}
	next := warning{cause: done.cause, budget: m.Budget(), at: now, to: done.to}
	m.mu.Lock()
	last := m.warning
	m.warning = next
	m.mu.Unlock()
	if last.cause == next.cause && last.budget == next.budget && time.Duration(now-last.at) < warnAgainAfter {
		return
	}
	advice := "raise history-max-bytes"
	if done.cause == storage.DiskLimit {
		advice = "free some disk space, or move dir to a larger disk"
	}
	m.Dir.Logger.Warn("the history is short: "+advice, "window", window.Round(time.Millisecond), "history_max_bytes", next.budget)
}

// ShortenedBy returns the limit that is keeping the history short at time now, if any. Raising the
// budget ends its warning at once, though the window takes time to grow.
func (m *Manager) ShortenedBy(now int64) storage.Limit {
	m.mu.Lock()
	w := m.warning
	m.mu.Unlock()
	budget := m.Budget()
	raised := w.cause == storage.BudgetLimit && (budget == 0 || budget > w.budget)
	if raised || !m.isShort(time.Duration(now-w.to)) {
		return storage.NoLimit
	}
	return w.cause
}

func (m *Manager) isShort(window time.Duration) bool {
	retention := m.Options().Retention
	return window < shortWindow && (retention == 0 || window < retention)
}
