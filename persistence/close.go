package persistence

import (
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/snapshots"
)

// Close refuses further writes, syncs the log, writes a snapshot if the last one
// is out of date, and unlocks the folder.
func (db *DB) Close() error { return db.close(true) }

// CloseWithoutSnapshot is a quicker Close, at the price of a slower Open. Under
// NoLog it loses all changes since the last snapshot.
func (db *DB) CloseWithoutSnapshot() error { return db.close(false) }

func (db *DB) close(snapshot bool) error {
	db.closeOnce.Do(func() {
		close(db.stop)
		db.workers.Wait()
		if db.loaded.Load() {
			db.closeErr = db.finish(snapshot)
		}
		db.stopBackup(false)
		db.closeErr = errors.Join(db.closeErr, db.release())
	})
	return db.closeErr
}

// finish stops writes, syncs the log, and records an orderly stop.
func (db *DB) finish(snapshot bool) error {
	db.log.Refuse(&storage.WriteError{Err: kv.ErrClosed, Final: true})
	hits := db.store.Stats().Hits // Stats also waits for every transaction that was admitted
	db.saver.Pause()
	err := db.log.SyncAll()
	db.saver.Resume()
	if err != nil {
		db.stopBackup(true) // the disk has failed, so the backup may be all that is left
		return err
	}
	if snapshot {
		err = snapshots.Finish(db.saver.BeginFinal(hits))
	}
	db.stopBackup(true)

	db.filesJob.Lock()
	defer db.filesJob.Unlock()
	now := db.clock.Tick()
	db.retention.ObserveClock(db.machine.Clock())
	retentionTime := now
	if db.replica != nil {
		retentionTime = db.replica.End()
	}
	return errors.Join(err, db.retention.Trim(retentionTime), db.markClosed(now))
}

// markClosed records in the state file that the process stopped in order, at time now.
func (db *DB) markClosed(now int64) error {
	_, _, maxVersion := db.log.Progress()
	losesCommits := db.options.Load().NoLog && db.saver.Unsaved()
	err := db.state.Update(func(s *datadir.State) {
		s.Open = false
		s.ReservedTime, s.StartTime = now, 0
		if losesCommits {
			s.MaxLostVersion = max(s.MaxLostVersion, maxVersion)
		}
	})
	if err == nil {
		db.state.Restamp(now)
	}
	return err
}

// release frees the memory and unlocks the folder.
func (db *DB) release() error {
	db.store.Close()
	db.migrator.Reset()
	db.reader.Reset()
	db.closeFiles()
	return db.dir.Close()
}

func (db *DB) closeFiles() {
	db.compressor.Reset()
	db.log.Close()
	_ = db.state.Close() // every update has been synced
	db.catalog.Close()
}
