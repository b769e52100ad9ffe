package persistence

import (
	"context"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/remote"
)

// refreshPastInterval is how often a folder that ships nothing considers a look at the manifest.
const refreshPastInterval = 5 * time.Second

// connectPast lets reads of the past reach the backup.
func (db *DB) connectPast() {
	db.past = remote.New(remote.Config{
		Bucket:    db.bucket,
		Catalog:   &db.catalog,
		Forgotten: &db.forgotten,
		Filter:    db.dir.Filter,
		Logger:    db.dir.Logger,
		Descent:   db.shipper.Descent,
		MayDescend: func() bool {
			link, err := db.dir.ReadBackupLink()
			return db.replica != nil || link.Backup != "" || err != nil
		},
		Shard: func() manifest.Shard {
			shard, _ := db.shipper.Owned()
			return shard
		},
		CacheBytes: db.options.Load().Backup.CacheBytes,
		Closing:    db.closing,
	})
	db.reader.Backup = db.past
}

// refreshPast keeps the horizon true on a follower. A folder that ships knows of every change.
func (db *DB) refreshPast(ctx context.Context) time.Duration {
	if _, run := db.shipper.Owned(); run == "" && db.options.Load().KeepsHistory() {
		_ = db.past.Refresh(ctx, db.clock.Now()) // a read that needs the backup reports the failure
	}
	return refreshPastInterval
}
