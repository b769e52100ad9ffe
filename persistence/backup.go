package persistence

import "github.com/yoredb/yore/persistence/internal/retention"

// unshipped returns what trimming should spare for the backup.
func (db *DB) unshipped() retention.Unshipped { return retention.Unshipped{} }
