package persistence

// Sync syncs every commit so far to disk, whatever Options.Sync says.
func (db *DB) Sync() error {
	if db.replica != nil {
		return db.replica.Sync()
	}
	return db.log.SyncAll()
}

// Synced reports whether the commit at time t is synced to disk.
// It is false without a log.
func (db *DB) Synced(t int64) bool {
	switch {
	case db.options.Load().NoLog:
		return false
	case db.replica != nil: // Raft's log syncs a commit before this one gets it
		return t <= db.log.Watermark()
	}
	return t <= db.log.Synced()
}
