package retention

import (
	"sync"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Config is all that a Manager depends on.
type Config struct {
	Dir     *datadir.Dir
	Catalog *datadir.Catalog
	// TrimLimit returns a time that the horizon must stay before, because the log from then on
	// has a FORGET that is not erased yet, or is still to be sent to another shard.
	TrimLimit func() int64
	// Unshipped returns what a backup has yet to take.
	Unshipped func() Unshipped
	// Saving reports whether a snapshot is being written.
	Saving func() bool
	// SnapshotDuration returns how long the last snapshot took to write.
	SnapshotDuration func() time.Duration
	Options          func() *storage.Options
}

// A Manager applies the retention options to a folder. It is safe for concurrent use, except that
// only one call of Trim may run at a time.
type Manager struct {
	Config
	diskSize int64 // when the folder was opened, or 0 if the file system does not say
	lastEdit int64 // the catalog's count of edits when Trim last dropped something

	mu          sync.Mutex
	jumps       clockJumps
	growth      growthRate
	compression compression
	forecast    forecast
	warning     warning
}

// New returns a Manager that has observed nothing yet.
func New(c Config) *Manager {
	m := &Manager{Config: c}
	if _, total := c.Dir.Space(); total != datadir.UnknownSpace {
		m.diskSize = total
	}
	return m
}

// Trim drops the history that need not be kept at time now, and removes the files that are free.
func (m *Manager) Trim(now int64) error {
	// Whatever can be freed is freed before the disk is measured.
	freed, err := m.Catalog.RemoveUpTo(m.lastEdit)
	before := m.Catalog.Peek()
	t := m.timelineOf(before)
	l := m.limitsFor(t).sparing(m.Unshipped(), m.Budget())
	l.trimLimit = m.TrimLimit()
	if !freed {
		// A reader still holds what was dropped last, so dropping more would free nothing yet.
		l.roomWaived = true
	}
	// Most rounds drop nothing, so try before making a new FileSet.
	if !l.trim(t, now).changed && !t.hasUnneeded() {
		return err
	}
	var done trimming
	m.Catalog.Edit(func(set *datadir.FileSet) {
		done = l.trim(m.timelineOf(set), now)
		done.timeline.applyTo(set)
	})
	m.lastEdit = m.Catalog.EditCount()
	if !l.noHistory {
		m.report(done, before.Horizon(), now)
	}
	return m.Catalog.RemoveDropped()
}

// report logs what a trimming dropped.
func (m *Manager) report(done trimming, oldHorizon, now int64) {
	switch horizon := done.timeline.horizon(); {
	case done.cause == storage.DiskLimit:
		free, _ := m.Dir.Space()
		m.Dir.Logger.Warn("dropped history early because the disk is nearly full",
			"from", formatTime(done.from), "to", formatTime(done.to), "free_bytes", free)
	case horizon > oldHorizon:
		m.Dir.Logger.Info("trimmed the history", "horizon", formatTime(horizon))
	}
	if done.cause != storage.NoLimit {
		m.observeCut(done, now)
	}
}

// HistoryBytes returns what counts against the budget: the log, and the snapshots other than the
// oldest, the newest and the saved one.
func (m *Manager) HistoryBytes(set *datadir.FileSet) int64 {
	counted, _ := m.timelineOf(set).usage()
	return counted
}

func (m *Manager) timelineOf(set *datadir.FileSet) timeline {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.compression = m.compression.learn(set)
	return newTimeline(set, m.compression)
}

func formatTime(t int64) string { return time.Unix(0, t).UTC().Format(history.TimeLayout) }
