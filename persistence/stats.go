package persistence

import (
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Stats returns the present statistics. It takes no lock of the store's. While the data loads
// there is little but the progress of that.
func (db *DB) Stats() storage.Stats {
	var load storage.Progress
	load.Done, load.Total = db.dir.StartupProgress()
	if !db.loaded.Load() {
		return storage.Stats{MaxHistoryBytes: db.retention.Budget(), Format: db.state.Format(), Load: load}
	}
	set := db.catalog.Peek()
	files := set.AllFiles()
	saver := db.saver.Stats()
	st := storage.Stats{
		Horizon:          set.HorizonOf(slot.Every()),
		LocalHorizon:     set.HorizonOf(slot.Every()),
		HistoryBytes:     db.retention.HistoryBytes(set),
		ShortenedBy:      db.retention.ShortenedBy(db.clock.Now()),
		MaxHistoryBytes:  db.retention.Budget(),
		LogBytes:         datadir.TotalBytes(datadir.From(set.Segments, set.Newest().Time)),
		DiskBytes:        datadir.TotalBytes(files),
		Format:           db.state.Format(),
		LastSnapshot:     set.Newest().Time,
		SavedChanges:     saver.Changes,
		SnapshotsTaken:   saver.Taken,
		SnapshotDuration: saver.Duration,
		Saving:           saver.Running,
		SnapshotErr:      saver.Err,
		Forgetting:       db.forgotten.Len() + int64(db.removals.Unerased(set).Len()),
		Load:             load,
		Backup:           db.backupStats(),
		WriteErr:         db.log.Admit(0),
	}
	for _, f := range files {
		if f.IsSnapshot {
			st.Snapshots++
		} else {
			st.Segments++
		}
	}
	if db.past != nil && db.options.Load().KeepsHistory() {
		st.Horizon = db.past.KnownHorizon(set)
	}
	st.CompressionSaved, st.CompressionPending = db.compressor.Stats(set)
	st.Syncs, st.SyncTime = db.log.SyncStats()
	st.WriteRate, st.Window = db.retention.Window(set)
	if db.replica != nil && db.replica.AwaitsScrub() {
		st.Forgetting = max(st.Forgetting, 1)
	}
	return st
}
