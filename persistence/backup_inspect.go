package persistence

import (
	"context"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/inspect"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// DescribeBackup says what a backup can restore, by its manifest. It reads none of the files.
func DescribeBackup(ctx context.Context, backup storage.BackupOptions) (storage.BackupContents, error) {
	return inspect.Contents(ctx, manifest.NewBucket(backup.Store))
}

// VerifyBackup reads every byte of a backup, which may be in use, and changes none. Damage is in the
// result; the error is for a backup that cannot be read at all. progress may be nil.
func VerifyBackup(ctx context.Context, backup storage.BackupOptions, progress func(storage.Progress)) (storage.BackupCheck, error) {
	return inspect.Verify(ctx, manifest.NewBucket(backup.Store), progress)
}
