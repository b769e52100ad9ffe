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
	Options   func() *storage.Options
}

// A Manager applies the retention options to a folder. It is safe for concurrent use.
type Manager struct {
	Config

	mu     sync.Mutex
	jumps  clockJumps
	growth growthRate
}

// New returns a Manager that has observed nothing yet.
func New(c Config) *Manager { return &Manager{Config: c} }

// Trim drops the history that need not be kept at time now, and removes the files that are free.
func (m *Manager) Trim(now int64) error {
	before := m.Catalog.Peek()
	p := m.policyAt(before, now)
	// Most rounds drop nothing, so try on a copy before making a new FileSet.
	trial := before.Clone()
	p.apply(trial)
	if snapshotCount(trial) < snapshotCount(before) {
		m.Catalog.Edit(p.apply)
		if horizon := m.Catalog.Peek().Horizon(); horizon > before.Horizon() && m.Options().KeepsHistory() {
			m.Dir.Logger.Info("trimmed the history", "horizon", time.Unix(0, horizon).UTC().Format(history.TimeLayout))
		}
	}
	return m.Catalog.RemoveDropped()
}

func snapshotCount(set *datadir.FileSet) int {
	n := len(set.Snapshots)
	for _, in := range set.Imported {
		n += len(in.Snapshots)
	}
	return n
}
