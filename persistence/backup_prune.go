package persistence

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/prune"
)

const (
	// pruneInterval is how often the pruner is asked. It decides when a pass is due.
	pruneInterval = 20 * time.Second
	// awaitRunInterval is how often a server that does not ship yet looks whether it may prune.
	awaitRunInterval = time.Second
)

// backupPruning is the state of the job that bounds the backup.
type backupPruning struct {
	pruner        *prune.Pruner
	pruneFailing  atomic.Bool
	backupDamaged atomic.Bool
	pruneFailure  atomic.Pointer[timedError] // the latest, even if it is over
	presentLost   atomic.Pointer[error]      // set while the newest data depends on an object that is lost
}

type timedError struct {
	err  error
	time int64
}

func (db *DB) connectPruner() { db.pruner = prune.New(db.bucket, db.machine.Clock, db.dir.Logger) }

func (db *DB) pruneBackup(ctx context.Context) time.Duration {
	_, run := db.shipper.Owned()
	if run == "" {
		return awaitRunInterval
	}
	err := db.pruner.Run(ctx, db.options.Load().Backup.Retention)
	if ctx.Err() != nil {
		return pruneInterval
	}
	current, loss := db.pruner.Loss(run)
	if current {
		db.presentLost.Store(&loss)
	} else {
		db.presentLost.Store(nil)
	}
	if err := cmp.Or(loss, err); err != nil {
		db.pruneFailure.Store(&timedError{err, db.clock.Tick()})
	}
	db.logFailure(&db.backupDamaged, "the backup is damaged", loss)
	db.logFailure(&db.pruneFailing, "cannot remove old objects from the backup", err)
	return pruneInterval
}

// addPruneStats reports a failure to prune, or lost objects, as the last error, unless shipping has failed since.
// Only a loss that keeps the present from being restored changes the state.
func (db *DB) addPruneStats(st *storage.BackupStats) {
	if last := db.pruneFailure.Load(); last != nil && last.time >= st.LastErrTime {
		st.LastErr, st.LastErrTime = last.err, last.time
	}
	if loss := db.presentLost.Load(); loss != nil && st.State == storage.BackupOK {
		st.State, st.Err = storage.BackupFailing, *loss
	}
}
