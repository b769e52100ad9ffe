// Package persistence keeps a store in a folder, and reads its past.
//
// It is not part of Yore's Go API, and other modules cannot call it: each function takes a value
// that only this module can make. To embed Yore, use package [github.com/yoredb/yore/store].
//
// Memory holds only the present. One log is both the durability and the history:
//
//	snapshot ── segment ── segment ── snapshot ── segment ── snapshot ── segment…
//	▲ horizon                                                ▲ recovery starts here
//
// A [DB] only connects the parts below, and runs their background jobs. Each part is a package
// under internal that owns its state and its locks, and states its invariants in its doc.go.
//
//	segment, index  the formats of log and index files
//	compressed      the format of compressed files
//	summary         what ACTIVITY keeps of each segment
//	datadir         the folder's files, and which of them are in use; all reading of them
//	compressor      compresses older files in the background
//	forget          keys that are hidden from history, and their erasure
//	wal             append, write, sync, the commit watermark, and what follows a failure
//	snapshots       writing snapshots; SAVE and LOAD
//	recovery        filling memory from the folder
//	retention       which history to drop, when a snapshot is due, and the expected window
//	undo            the rules for taking writes to one key back
//	query           reads of the past, the change feed, diff, rewind and undo
//	replication     the log as Raft drives it; copies for new nodes
//	migration       moving slots with their history
//	check           check, repair and export of a closed folder
//
// The parts under internal/backup keep a copy of the folder in a bucket:
//
//	manifest  the backup's format: its objects, and which of them make up the past
//	ship      uploads the log and the snapshots
//	remote    presents the backup's files to reads of the past
//	erase     removes forgotten keys
//	restore   fills a folder from the backup
//	prune     applies retention, and deletes orphans
//	inspect   says what the backup holds, and verifies it
//
// A part imports only parts that are listed before it.
//
// docs/storage-format.md describes the files, and docs/backup-internals.md the backup.
//
// Lock order, outermost first:
//
//	replication.Log.changing
//	DB.jobs
//	DB.filesJob, or forget.Eraser.mu
//	compressor.Compressor.mu
//	snapshots.Saver.running
//	the store's locks
//	migration.Migrator.mu, then migration.Tracker.mu; or replication.Log.mu; or the locks of wal.Log
//	the locks of datadir, and forget.Set.mu
//
// Each part of the backup states the order of its own locks.
//
// Times are Unix nanoseconds.
package persistence
