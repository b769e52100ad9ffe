package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/restore"
)

// Restore fills the folder dir from the backup that opts names, within their limits on history. The folder
// must be new, or hold a restore that was interrupted; the error is otherwise storage.ErrFolderHasData.
// The backup is only read.
func Restore(ctx context.Context, m machine.Machine, dir string, opts storage.Options, req storage.RestoreRequest) (storage.RestoreReport, error) {
	db, err := Lock(m, dir, opts)
	if err != nil {
		return storage.RestoreReport{}, err
	}
	report, err := restore.Folder(ctx, db.restoreConfig(), req)
	return report, errors.Join(err, db.Close())
}

// RestoreIfEmpty restores into a new folder, or finishes an interrupted restore as that
// was asked for. It reports whether it did: it leaves alone a folder that has data, and a new one whose backup
// is empty. It is for the time between Lock and Recover, and tries a failing store until ctx ends.
func (db *DB) RestoreIfEmpty(ctx context.Context, req storage.RestoreRequest) (storage.RestoreReport, bool, error) {
	return restore.IfEmpty(ctx, db.restoreConfig(), req)
}

func (db *DB) restoreConfig() restore.Config {
	return restore.Config{Dir: db.dir, Clock: db.machine.Clock, Options: db.options.Load(), Budget: db.retention.Budget(), Manual: db.machine.Manual}
}
