// Package forget hides keys from the history, and erases their bytes from its files.
//
// FORGET commits an effect that marks the key. From that commit on, the key is in the Set and
// every read of the past skips it. The Eraser then blanks it in each file, in the background.
// Ranges of slots that have moved to another shard are erased in the same pass.
//
// Invariants:
//   - A key stays in the Set as long as any reader holds a file from before its erasure.
//   - The Forget effects in the log make the Set durable, so they are erased last.
//   - If the folder has a backup, a key is in the Backlog before its Forget effect is erased.
//   - A Rename's source is erased only once the log has its value in a RenamedValue, or a
//     snapshot follows the Rename. A Rename that still names its source can still be read from it.
//
// Lock order: Eraser.mu comes before the locks of the store, the log and the catalog, and
// before Backlog.writing. Set.mu is innermost: the log takes it while writing.
package forget
