package persistence

import "time"

const (
	// nextMoveDelay is longer than a cluster takes from the end of one move to the start of the next.
	nextMoveDelay = time.Second
	// maxErasureDelay keeps a move that has stalled from holding up an erasure.
	maxErasureDelay = time.Minute
)

// keepsMovedSlots reports whether the erasure of the slots that were removed at t must wait. An
// erasure rewrites every file, so a run of moves is followed by one, rather than each move by its own.
// A store that fails does not hold it up, since FORGET no longer reaches those keys in this folder.
func (db *DB) keepsMovedSlots(t int64) bool {
	if db.isShipping(t) || db.shardBackup != nil && db.shardBackup.needsMovedSlots(t) {
		return true
	}
	since := time.Duration(db.clock.Now() - t)
	return since < nextMoveDelay && !db.machine.Manual || since < maxErasureDelay && db.migrator.Exporting()
}
