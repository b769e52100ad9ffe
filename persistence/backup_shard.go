package persistence

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	flushPoll = 20 * time.Millisecond
	// retireInterval is also how long a shard that has left is given to ship its last commits.
	retireInterval = 4 * time.Second
	// A node keeps moved slots for this many backup intervals, in case it is elected before they are shipped.
	keepMovedIntervals = 10
	keepMovedAtMost    = time.Minute
)

// A shardBackup is the backup of a node of a cluster. It implements replica.Backup.
type shardBackup struct {
	db      *DB
	leading atomic.Pointer[replica.Shard] // nil unless the node leads
	// left and retired are the job's: the shards that had left at its last round, and how many the manifest knows of.
	left    []int
	retired int
}

func (b *shardBackup) Lead(shard replica.Shard) {
	b.leading.Store(&shard)
	b.db.shipper.Lead(shard)
}

func (b *shardBackup) Follow(shard replica.Shard) {
	b.leading.Store(nil)
	b.db.shipper.Follow(shard)
}

func (b *shardBackup) Flush(ctx context.Context, t int64) {
	for b.db.isShipping(t + 1) {
		b.db.shipper.Hurry()
		select {
		case <-ctx.Done():
			return
		case <-time.After(flushPoll):
		}
	}
}

func (b *shardBackup) State() topology.Backup {
	s := b.db.shipper.Stats()
	state := topology.Backup{URL: b.db.bucket.Store().String(), State: string(s.State), LagMillis: s.Lag.Milliseconds()}
	if s.Err != nil {
		state.Error = s.Err.Error()
	}
	return state
}

// needsMovedSlots reports whether the node may yet be elected and have to ship the slots that were removed at t.
func (b *shardBackup) needsMovedSlots(t int64) bool {
	keep := min(keepMovedIntervals*cmp.Or(b.db.options.Load().Backup.Interval, time.Second), keepMovedAtMost)
	return b.db.clock.Tick()-t < int64(keep)
}

// replaceBlankedSnapshot starts a snapshot if the backup waits for one, and the newest may be of no use to it.
func (b *shardBackup) replaceBlankedSnapshot(context.Context) time.Duration {
	db := b.db
	if db.catalog.Peek().Newest().Time < db.removals.BegunUpTo() && db.shipper.Stats().State == storage.BackupStarting {
		if _, run := db.shipper.Owned(); run != "" {
			db.jobs.RLock()
			defer db.jobs.RUnlock()
			db.startSnapshot()
		}
	}
	return time.Second
}

// retireShards ends the runs of the shards that have left the cluster, so that retention may remove
// them and FORGET does not wait for their leaders.
func (b *shardBackup) retireShards(ctx context.Context) time.Duration {
	self, left := b.leading.Load(), b.left
	if _, run := b.db.shipper.Owned(); self == nil || run == "" {
		return retireInterval / 4
	}
	if b.left = self.Left(); len(left) == b.retired {
		return retireInterval
	}
	if err := b.retire(ctx, self.Cluster, left); err == nil {
		b.retired = len(left)
	} else if ctx.Err() == nil {
		b.db.dir.Logger.Warn("cannot record in the backup that a shard has left; will try again", "error", err)
	}
	return retireInterval
}

func (b *shardBackup) retire(ctx context.Context, cluster string, left []int) error {
	bucket, now := b.db.bucket, b.db.clock.Tick()
	m, err := bucket.Load(ctx)
	if err != nil {
		return err
	}
	for _, shard := range m.Shards() {
		if shard.Cluster != cluster || !m.IsLive(shard) || !slices.Contains(left, shard.ID) {
			continue
		}
		if _, err := bucket.CloseRun(ctx, m.Head(shard).ID); err != nil {
			return err
		}
		_, err := bucket.Edit(ctx, func(m *manifest.Manifest) error {
			if head := m.Head(shard); head != nil && head.Closed {
				head.Retired = now
				return nil
			}
			return errStillShipping
		})
		if err != nil {
			return err
		}
	}
	return nil
}

var errStillShipping = errors.New("a leader of that shard has begun another run")
