package datadir

import (
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/replica"
)

const (
	// BackupLinkName is the file that holds the BackupLink.
	BackupLinkName = "backup.json"
	// TakeOverName is the empty file by which an operator lets a folder take a backup from another.
	TakeOverName = "backup-take-over"
)

// ErrDamagedLink says that the folder's link fails its checksum.
var ErrDamagedLink = errors.New(BackupLinkName + " is damaged")

// A BackupLink says which backup a folder descends from. A folder without one may begin a new
// backup, but not add to one that exists.
type BackupLink struct {
	// Backup is the backup's ID.
	Backup string `json:"backup"`
	// Run is the run that the folder ships to, or that it was restored from.
	Run string `json:"run,omitempty"`
	// Next is a run that the folder is beginning. It is recorded before the manifest lists it, so that
	// the folder knows the run as its own after a crash in between.
	Next string `json:"next,omitempty"`
	// Restored is set from a restore until the folder has begun a run of its own.
	Restored *RestorePoint `json:"restored,omitempty"`
	// Yielded says that the folder is a copy whose original was found to be shipping still.
	Yielded bool `json:"yielded,omitempty"`
}

// A RestorePoint says where a restore cut BackupLink.Run, and what else the backup held then.
type RestorePoint struct {
	// At is the time of the cut. The folder's last segment starts there.
	At int64 `json:"at"`
	// Head is the shard's newest run, and HeadEnd the time of that run's last commit, in its tail or
	// its files. If either has changed since, another server is still shipping.
	Head    string `json:"head"`
	HeadEnd int64  `json:"head_end"`
	// Shard is nil for a single server.
	Shard *replica.RestoredShard `json:"shard,omitempty"`
}

// ReadBackupLink returns the zero BackupLink if the folder has none.
func (d *Dir) ReadBackupLink() (BackupLink, error) {
	record, err := d.readRecord(BackupLinkName)
	if err != nil || record == nil {
		return BackupLink{}, err
	}
	link, ok := decodeSealed[BackupLink](record)
	if !ok {
		return BackupLink{}, fmt.Errorf("in %s, %w", d.Path, ErrDamagedLink)
	}
	return link, nil
}

// WriteBackupLink durably replaces the folder's link.
func (d *Dir) WriteBackupLink(link BackupLink) error { return writeSealed(d, BackupLinkName, link) }

// IsMarkedToTakeOver reports whether the folder has the file TakeOverName.
func (d *Dir) IsMarkedToTakeOver() (bool, error) { return d.isMarked(TakeOverName) }

// UnmarkToTakeOver durably removes the file TakeOverName, if there is one.
func (d *Dir) UnmarkToTakeOver() error { return d.removeDurably(TakeOverName) }
