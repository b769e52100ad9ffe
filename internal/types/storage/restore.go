package storage

import (
	"errors"

	"github.com/yoredb/yore/internal/cluster/replica"
)

var (
	// ErrEmptyBackup is the answer to a restore from a URL to which nothing has been shipped.
	ErrEmptyBackup = errors.New("the backup is empty")
	// ErrFolderHasData refuses a restore into a folder that is not new.
	ErrFolderHasData = errors.New("the folder has data")
)

// AllHistory is the RestoreRequest.Since that asks for all the history that the backup has.
const AllHistory = 1

// A RestoreRequest says what to bring from a backup. The zero value asks for the end of a single server's.
// Times are in Unix nanoseconds.
type RestoreRequest struct {
	// At is the time to restore, or 0 for the end.
	At int64 `json:"at,omitempty"`
	// Run names the run to restore from. If it is empty, that is the one that was being served at At.
	Run string `json:"run,omitempty"`
	// Since is how far back the history is to reach, as far as the disk allows. If it is 0, the limits
	// on history decide.
	Since int64 `json:"since,omitempty"`
	// Shard is set by a ClusterPlan, and is recorded in the folder.
	Shard *replica.RestoredShard `json:"shard,omitempty"`
	// Approve, if set, is called once it is known that there is something to restore, before the folder is
	// changed. Its error ends the restore.
	Approve func() error `json:"-"`
	// Progress, if set, is told how many bytes have arrived. Calls do not overlap, and must not wait.
	Progress func(Progress) `json:"-"`
}

// A RestoreReport says what a restore has put in a folder.
type RestoreReport struct {
	Run        string
	Time       int64    // the data is as it was at this time
	Horizon    int64    // the history reaches back to this time
	Earliest   int64    // the backup reaches back to this time
	Bytes      int64    // in the folder
	Downloaded int64    // by this attempt
	Notes      []string // what differs from the request, and why
}
