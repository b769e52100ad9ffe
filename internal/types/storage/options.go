package storage

import (
	"cmp"
	"log/slog"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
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

// DefaultBudget is the value of Options.MaxHistoryBytes that means a tenth of the disk, and at least 4 GB.
const DefaultBudget = -1

// Options configure a DB. A zero duration or size means off, or no limit.
type Options struct {
	// NoLog keeps snapshots only: no history, and a crash loses all since the last.
	NoLog bool
	// NoHistory keeps the log only as far as recovery needs it.
	NoHistory bool
	Sync      SyncMode
	// Format is the highest storage format that the folder may be raised to. 0 means the latest.
	Format int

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
	Limits        kv.Limits
	Backup        BackupOptions

	// Logger is told of recovery, snapshots and trouble. nil discards it all.
	Logger *slog.Logger
	// OnSnapshot, if set, is told how the writing of each snapshot ended. It must not wait.
	OnSnapshot func(took time.Duration, bytes int64, err error)
	// Replica is nil unless commits come by way of Raft. Opening the folder fills it in.
	Replica *replica.Link

	// SegmentSize is the size at which a log segment ends. 0 means 64 MB.
	SegmentSize int64
	// LargeSize is as in kv.StoreOptions.
	LargeSize int
	// KeyListMemory bounds each cached list of the keys at a past time. 0 means 256 MB.
	KeyListMemory int64
}

// KeepsHistory reports whether the past can be read.
func (o *Options) KeepsHistory() bool { return !o.NoLog && !o.NoHistory }

// AllowedFormat returns Format, with its default filled in.
func (o *Options) AllowedFormat() int { return cmp.Or(o.Format, format.Latest) }

// Settings names the settings that OptionsFrom reads.
var Settings = strings.Fields(`appendonly appendfsync snapshot-interval history history-retention history-max-bytes
	history-exclude sweep-interval capacity maxmemory maxmemory-policy default-ttl max-ttl storage-format`)

var syncModes = map[string]SyncMode{
	"everysec": SyncEverySecond,
	"always":   SyncAlways,
	"no":       SyncNever,
}

// OptionsFrom returns the options that settings ask for.
func OptionsFrom(v *settings.Values) Options {
	budget := v.HistoryMaxBytes
	if v.BudgetFollowsDisk() {
		budget = DefaultBudget
	}
	return Options{
		NoLog:            !v.AppendOnly,
		NoHistory:        !v.History,
		Sync:             syncModes[v.AppendFsync],
		Format:           v.StorageFormat,
		SnapshotInterval: v.SnapshotInterval,
		Retention:        v.HistoryRetention,
		SweepInterval:    v.SweepInterval,
		MaxHistoryBytes:  budget,
		Exclude:          v.HistoryExclude,
		Limits: kv.Limits{
			Capacity:   v.Capacity,
			MaxMemory:  v.MaxMemory,
			Policy:     kv.Policy(v.MaxMemoryPolicy),
			DefaultTTL: v.DefaultTTL,
			MaxTTL:     v.MaxTTL,
		},
	}
}
