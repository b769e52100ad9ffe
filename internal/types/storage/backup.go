package storage

import (
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// BackupOptions configure continuous backup.
type BackupOptions struct {
	// Store is nil if there is no backup. It makes one attempt at each request.
	Store objstore.Store
	// Interval is the longest that a commit waits before its upload starts. 0 means a second.
	Interval time.Duration
	// Retention is how far back the backup reaches. 0 means no limit.
	Retention time.Duration
	// CacheBytes bounds what reads of the past keep of the backup.
	CacheBytes int64
}

// A BackupState says what the backup is doing. Its value is the word that INFO gives, or empty if
// there is no backup.
type BackupState string

// The states.
const (
	BackupStarting BackupState = "starting" // nothing of this folder can be restored yet, as far as is known
	BackupOK       BackupState = "ok"
	BackupFailing  BackupState = "failing" // the last attempt failed, and another will follow
	BackupRefused  BackupState = "refused" // the URL belongs to another server, so nothing is shipped
	BackupStandby  BackupState = "standby" // the shard's leader ships, and this node does not lead
)

// BackupStats are the statistics of continuous backup. Times are in Unix nanoseconds, and 0 if unknown.
type BackupStats struct {
	State        BackupState
	ShippedUpTo  int64         // the time of the last commit that can be restored
	Lag          time.Duration // how long the oldest commit that cannot be restored has waited; 0 if there is none
	PendingBytes int64         // of log and snapshots that wait for upload
	Err          error         // why the state is failing or refused
	LastErr      error         // the latest failure, even if it is over
	LastErrTime  int64
	Gaps         int64 // stretches of log that were trimmed before they were shipped

	Horizon    int64 // the earliest time that can be restored
	Bytes      int64 // in the store
	Forgetting int64 // keys that are forgotten, whose bytes may still be in the store

	CacheBytes int64           // that reads of the past hold
	Requests   objstore.Counts // filled in by the server, which counts every request to its store
}
