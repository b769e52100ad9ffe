// Package query reads the past: one key (get.go, history.go), a whole database (asof.go), the
// change feed (changes.go), counts of writes (activity.go), what differs between two times
// (diff.go), the keys that a rewind reverts (rewind.go), and the writes that an undo takes back
// (undo.go). rename.go follows a large value back to the key that it was renamed from.
//
// Each read pins the files up to the commit watermark, and takes no lock of the store's while it
// reads them, so it holds up no writer. Reads of one key go through a keyIterator and the files'
// indexes. Reads of many named keys use the same indexes in a batch (batch.go). Reads of all keys
// replay a snapshot and the log with a datadir.Playback.
//
// A read that needs a time before the folder's horizon runs again over a FileSet that has the
// backup's files too (backup.go). skip.go saves it requests.
//
// Invariants:
//   - The backup is never read under a lock of the store's, or while holding anything that a read of
//     the folder waits for.
//   - No read sees a commit past the watermark, an excluded key or a forgotten one.
//   - Once a read of a time that is not in the future has begun, no commit can get that time
//     or an earlier one.
//
// Lock order: the semaphores are taken as one of limits, keyListCache.lock, keyReads. A
// rewind takes the store's locks while it holds its limit, and may take keyReads under them.
package query
