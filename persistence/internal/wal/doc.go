// Package wal is the write-ahead log: it takes commits to the disk, and says when each may be
// acknowledged. A commit is, in turn:
//
//	appended  to a buffer, by its transaction, with its keys still locked (log.go)
//	written   to the operating system, with the rest of the buffer, by the first
//	          goroutine that waits for any commit in it (log.go)
//	synced    to the disk, by one goroutine on behalf of all (sync.go)
//
// or else it is discarded, because a write or a sync failed (failure.go). Each stage is tracked
// as the time of the last commit to reach it.
//
// The commit watermark is the last commit that may be acknowledged or read (watermark.go). It
// follows "written", or "synced" under SyncAlways.
//
// Invariants:
//   - Nothing of a commit is shown to a client until the watermark has reached it.
//   - Bytes up to the watermark never move, so the past is read without any lock of the store's.
//   - A segment starts at the time of every snapshot, and no commit spans two segments.
//   - No time or version is written before the state file has reserved it.
//
// Lock order: the store's locks, the running sync, Log.writing, Log.mu. The locks of datadir
// and of forget.Set come after Log.writing.
package wal
