package storage

import (
	"time"
)

// A Limit is what can cut the history short of its retention. Its value is the word that INFO gives.
type Limit string

// The limits.
const (
	NoLimit     Limit = ""
	BudgetLimit Limit = "history-max-bytes"
	DiskLimit   Limit = "disk"
)

// Stats are the statistics of a data folder.
type Stats struct {
	Horizon         int64 // the earliest time that can be read
	LocalHorizon    int64 // the earliest time that can be read without the backup
	HistoryBytes    int64 // what counts against MaxHistoryBytes
	MaxHistoryBytes int64 // the budget that is in effect; 0 for no limit
	LogBytes        int64 // of the log since the newest snapshot
	DiskBytes       int64 // of all snapshots, segments and indexes
	Segments        int64
	Snapshots       int64
	Format          int // the storage format in use

	CompressionSaved   int64 // how many bytes smaller the compressed files are than their contents
	CompressionPending int64 // the bytes of the files that are waiting to be compressed

	LastSnapshot     int64 // the time of the newest snapshot
	SavedChanges     int64 // the store's count of changes when this process last took a snapshot
	SnapshotsTaken   int64
	SnapshotDuration time.Duration // of the last snapshot
	Saving           bool
	SnapshotErr      error // why the last snapshot failed

	WriteRate   float64       // bytes of log a second, over the last few minutes
	Window      time.Duration // how far back history will reach at that rate; 0 for no limit
	ShortenedBy Limit         // what has cut the history to less than an hour, or than the retention if that is shorter
	Forgetting  int64         // keys that are forgotten, and ranges of slots that have left, whose bytes are still in some file

	Syncs    int64
	SyncTime time.Duration // the time that all syncs took
	WriteErr error         // why writes are refused

	Load Progress // of start-up

	Backup BackupStats
}

// Progress is how many bytes have been read, and how many are expected.
type Progress struct{ Done, Total int64 }
