package persistence

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// Stats are the figures of a DB's files.
type Stats struct {
	Horizon      int64 // the earliest time that can be read
	HistoryBytes int64 // what counts against Options.MaxHistoryBytes
	LogBytes     int64 // of the log since the newest snapshot
	DiskBytes    int64 // of all snapshots, segments and indexes
	Segments     int64
	Snapshots    int64

	LastSnapshot     int64 // the time of the newest
	SavedChanges     int64 // store.Stats.Changes when this process last took one
	SnapshotsTaken   int64
	SnapshotDuration time.Duration // of the last
	Saving           bool
	SnapshotErr      error // why the last one failed

	WriteRate  float64       // bytes of log a second, over the last few minutes
	Window     time.Duration // how far back history will reach at that rate; 0 for no limit
	Forgetting int64         // keys that are forgotten, and ranges of slots that have left, whose bytes are still in some file

	Syncs    int64
	SyncTime time.Duration // that they took in all
	WriteErr error         // why writes are refused
}

// Stats returns the present figures. It takes no lock of the store's.
func (db *DB) Stats() Stats {
	v := db.catalog.peek()
	files := v.everyFile()
	st := Stats{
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
