package storage

// BackupContents say what a backup can restore. Times are in Unix nanoseconds.
type BackupContents struct {
	ID     string
	Bytes  int64 // of the files and their indexes
	Files  int64
	Shards []BackedUpShard
	// Forgetting counts the forgotten keys whose bytes may still be in the store.
	Forgetting int64
	// Damage is what reading the manifest and the newest log came upon.
	Damage []string
}

// A BackedUpShard is the past of one shard, or of a single server if Cluster is "".
type BackedUpShard struct {
	Cluster string
	Shard   int
	// Live is false once the shard has been retired, or another cluster or server has taken over the backup.
	Live  bool
	Bytes int64
	// Spans lead up to the newest state, oldest first. There is a gap between any two.
	Spans []BackupSpan
	// Abandoned are the later pasts that a restore, a repair or a takeover left behind.
	Abandoned []BackupSpan
	// Waiting says that the newest run has log which cannot be restored until a snapshot arrives.
	Waiting bool
}

// A BackupSpan is a stretch of time in which every moment can be restored.
type BackupSpan struct {
	From, To int64
	Run      string // whose lineage has it
}

// A BackupCheck is the outcome of reading a whole backup.
type BackupCheck struct {
	Snapshots, Segments int64
	Commits             int64
	Bytes               int64
	// Damage has a line for each object that is damaged or missing, and each break in the log.
	Damage []string
	// Notes are findings that need no action.
	Notes []string
}
