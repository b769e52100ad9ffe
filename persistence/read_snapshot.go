package persistence

import "github.com/yoredb/yore/store/keyspace"

// ReadSnapshot calls read with all keys as of one time, while writers go on. At that time it calls
// cut, during which nothing can commit. The snapshot may hold commits that Wait has yet to return for.
//
// A store has one snapshot at a time, so ReadSnapshot stops an automatic one, waits for a Save, and
// delays both until read has returned. It must not be called inside a transaction.
func (db *DB) ReadSnapshot(cut func(), read func(*keyspace.SnapshotReader) error) error {
	db.saver.Pause()
	defer db.saver.Resume()
	reader, err := db.store.OpenSnapshot(func(t int64) (int64, error) {
		cut()
		return t, nil
	})
	if err != nil {
		return err
	}
	defer reader.Close()
	return read(reader)
}
