package storage

import (
	"time"
)

// Stats are the figures of a DB's files.
type Stats struct {
	Horizon      int64 // the earliest time that can be read
	HistoryBytes int64 // what counts against Options.MaxHistoryBytes
	LogBytes     int64 // of the log since the newest snapshot
	DiskBytes    int64 // of all snapshots, segments and indexes
	Segments     int64
	Snapshots    int64

	LastSnapshot     int64 // the time of the newest
	SavedChanges     int64 // store.Stats.Changes when this process last took one
	SnapshotsTaken   int64
	SnapshotDuration time.Duration // of the last
	Saving           bool
	SnapshotErr      error // why the last one failed

	WriteRate  float64       // bytes of log a second, over the last few minutes
	Window     time.Duration // how far back history will reach at that rate; 0 for no limit
	Forgetting int64         // keys that are forgotten, and ranges of slots that have left, whose bytes are still in some file

	Syncs    int64
	SyncTime time.Duration // that they took in all
	WriteErr error         // why writes are refused
}
