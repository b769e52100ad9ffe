package replication

import (
	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Restored implements replica.Log.
func (l *Log) Restored() bool { return l.State.Synced().Restored }

// ClearRestored implements replica.Log.
func (l *Log) ClearRestored() error {
	l.changing.Lock() // a copy closes the state file while it replaces the folder
	defer l.changing.Unlock()
	return l.State.Update(func(s *datadir.State) { s.Restored = false })
}

// RestoredShard implements replica.Log.
func (l *Log) RestoredShard() (*replica.RestoredShard, error) {
	link, err := l.Dir.ReadBackupLink()
	if link.Restored == nil {
		return nil, err
	}
	return link.Restored.Shard, nil
}

// SkippedTo implements replica.Log.
func (l *Log) SkippedTo() uint64 { return l.State.Synced().MaxLostVersion }

// SkipVersionsTo implements replica.Log.
func (l *Log) SkipVersionsTo(above uint64) error {
	if above <= l.SkippedTo() {
		return nil
	}
	return l.Host.SkipVersionsTo(above)
}
