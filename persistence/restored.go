package persistence

import (
	"errors"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// MarkRestored says that a data folder may lack writes that clients have seen, as one from a backup
// does. Its next start then resumes above every version that they can have been given. The folder
// must exist and not be in use; it may be empty.
func MarkRestored(m machine.Machine, dir string) error {
	folder, err := datadir.Open(m.FS, dir, false, nil)
	if err != nil {
		return err
	}
	return errors.Join(folder.MarkRestored(), folder.Close())
}

// SkipVersions makes new versions skip ahead as after a restore. It is for a store that is about to
// take another's data, whose clients hold that store's versions. It must not be called inside a
// transaction, nor on a cluster's node.
func (db *DB) SkipVersions(reason string) error {
	return db.store.SkipVersions(func() (uint64, error) { return db.loader.Skip(reason) })
}

// SkipVersionsTo implements replication.Host. The store's locks keep a copy from closing the state file.
func (h replicaHost) SkipVersionsTo(above uint64) error {
	return h.db.store.SkipVersions(func() (uint64, error) { return h.db.loader.SkipTo(above) })
}
