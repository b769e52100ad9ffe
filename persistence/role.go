package persistence

// Role returns the record that SaveRole was last given, or nil. It also works between Lock and Recover.
func (db *DB) Role() ([]byte, error) { return db.dir.ReadRole() }

// SaveRole keeps a small record of the server's role beside the data, or with nil removes it. When it
// returns, the change is synced. Calls must come one at a time.
func (db *DB) SaveRole(record []byte) error { return db.dir.WriteRole(record) }
