package persistence

import (
	"context"
	"time"

	"github.com/yoredb/yore/store/keyspace"
)

// ReadSnapshot calls read with all keys as of one time, while writers go on. At that time it calls
// cut, during which nothing can commit. The snapshot may hold commits that Wait has yet to return for.
//
// A store has one snapshot at a time, so ReadSnapshot waits for one that is being written, or until
// ctx ends, and delays the next until read has returned. It must not be called inside a transaction.
func (db *DB) ReadSnapshot(ctx context.Context, cut func(), read func(*keyspace.SnapshotReader) error) error {
	// Pause alone would stop an automatic snapshot, and a caller that kept coming back would let none finish.
	for ticks := time.Tick(20 * time.Millisecond); !db.saver.Idle(); {
		select {
		case <-ticks:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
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
