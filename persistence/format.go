package persistence

// applyFormat acts on a change of Options.Format. A replica's folder is raised by its cluster instead.
func (db *DB) applyFormat() {
	if db.replica != nil {
		return
	}
	if err := db.state.RaiseFormat(db.options.Load().AllowedFormat()); err != nil {
		db.dir.Logger.Error("cannot raise the storage format; set storage-format again to retry", "error", err)
	}
}
