package persistence

import (
	"log/slog"
	"time"

	"github.com/yoredb/yore/internal/machine"
	"github.com/yoredb/yore/internal/replica"
	"github.com/yoredb/yore/store"
)

// A SyncMode says when the log is synced to the disk.
type SyncMode uint8

const (
	// SyncEverySecond loses nothing when the process dies, and about a second
	// when the machine does.
	SyncEverySecond SyncMode = iota
	// SyncAlways syncs before acknowledging, and loses nothing either way.
	SyncAlways
	// SyncNever leaves it to the operating system, and to snapshots.
	SyncNever
)

// Options configure a DB. A zero duration or size means off, or no limit.
type Options struct {
	// NoLog keeps snapshots only: no history, and a crash loses all since the last.
	NoLog bool
	// NoHistory keeps the log only as far as recovery needs it.
	NoHistory bool
	Sync      SyncMode

	// SnapshotInterval is the longest that a change waits for a snapshot.
	SnapshotInterval time.Duration
	// Retention and MaxHistoryBytes bound the history; whichever comes first.
	Retention       time.Duration
	MaxHistoryBytes int64
	// Exclude holds patterns, as KEYS takes, of keys that are durable but that no
	// read of the past, feed or rewind sees.
	Exclude []string
	// SweepInterval is how often expired keys are looked for.
	SweepInterval time.Duration
	Limits        store.Limits

	// Logger is told of recovery, snapshots and trouble. nil discards it all.
	Logger *slog.Logger
	// OnSnapshot, if set, is told how the writing of each snapshot ended. It must not wait.
	OnSnapshot func(took time.Duration, bytes int64, err error)
	// Machine is for Yore's own tests. Leave it nil.
	Machine *machine.Machine
	// Replica is for Yore's cluster. Leave it nil.
	Replica *replica.Link

	segmentSize int64 // 0 is maxSegmentSize
	windowSize  int64 // 0 is censusMemory
}

// DefaultOptions returns what `yore serve` uses when given no settings.
func DefaultOptions() Options {
	return Options{
		SnapshotInterval: time.Hour,
		Retention:        7 * 24 * time.Hour,
		MaxHistoryBytes:  4 << 30,
		SweepInterval:    100 * time.Millisecond,
	}
}

func (o *Options) history() bool { return !o.NoLog && !o.NoHistory }
