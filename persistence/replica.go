package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/migration"
)

// A replicaHost is a DB as its replicated log sees it. It keeps these methods out of DB's exports.
type replicaHost struct {
	*migration.Tracker
	db *DB
}

// SaveWithLeader implements replication.Host.
func (h replicaHost) SaveWithLeader() { h.db.saver.StartWithLeader() }

// ForgetBacklog implements replication.Host.
func (h replicaHost) ForgetBacklog() []datadir.ForgottenKey { return h.db.backlog.List() }

// ReplaceFiles implements replication.Host. It stops everything that uses the old files, resets
// every part, and recovers from the new files.
func (h replicaHost) ReplaceFiles(m datadir.Manifest) error {
	db := h.db
	db.jobs.Lock()
	defer db.jobs.Unlock()
	db.saver.Pause()
	defer db.saver.Resume()
	db.catalog.Freeze()
	defer db.catalog.Thaw()
	db.reader.Reset()
	db.migrator.Reset()
	err := errors.Join(db.catalog.RemoveDropped(), db.state.Update(func(s *datadir.State) {
		s.MaxLostVersion = max(s.MaxLostVersion, m.MaxLostVersion)
		s.Saved = m.Saved
	}))
	if link, damaged := db.dir.ReadBackupLink(); damaged != nil || link != m.Backup {
		err = errors.Join(err, db.dir.WriteBackupLink(m.Backup))
	}
	if len(m.Files) == 0 {
		err = errors.Join(err, db.backlog.Clear())
	} else {
		err = errors.Join(err, db.backlog.Receive(m.Forgotten))
	}
	if err != nil {
		return err
	}
	return db.store.Replace(func(refill func() error) error {
		db.closeFiles()
		db.forgotten.Clear()
		db.eraser.Reset()
		db.eraseFailing.Store(false)
		err := db.dir.WriteManifest(m)
		if err == nil {
			err = db.loader.Recover(context.Background(), refill)
		}
		if err != nil {
			db.log.Stop(err)
		}
		return err
	})
}
