package persistence

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/storage"
)

// Stats returns the present figures. It takes no lock of the store's.
func (db *DB) Stats() storage.Stats {
	v := db.catalog.peek()
	files := v.everyFile()
	st := storage.Stats{
		Horizon:      v.horizonOf(slot.Every()),
		HistoryBytes: v.historyBytes(),
		LogBytes:     totalBytes(from(v.segments, v.newest().time)),
		DiskBytes:    totalBytes(files),
		LastSnapshot: v.newest().time,
		Syncs:        db.log.syncing.count.Load(),
		SyncTime:     time.Duration(db.log.syncing.nanos.Load()),
		WriteErr:     db.log.Admit(0),
	}
	for _, f := range files {
		if f.isSnapshot {
			st.Snapshots++
		} else {
			st.Segments++
		}
	}
	st.WriteRate, st.Window = db.window(v)
	st.Forgetting = db.forgetting.pending.Load() + int64(db.unerased(v).Len())
	if r := db.log.relay; r != nil && r.Forgets() > r.scrubbed.Load() {
		st.Forgetting = max(st.Forgetting, 1)
	}
	s := &db.saver
	s.mu.Lock()
	defer s.mu.Unlock()
	st.SavedChanges, st.SnapshotsTaken, st.SnapshotDuration = s.changes, s.taken, s.duration
	st.Saving, st.SnapshotErr = s.running, s.err
	return st
}
