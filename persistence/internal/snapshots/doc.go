// Package snapshots writes the live store to snapshots, one at a time, and loads the last saved
// one back.
//
// An explicit snapshot is one that a client asked for with SAVE; LOAD returns to it. All others are
// automatic, and package retention says when one is due. An explicit snapshot stops an automatic
// one that is being written, and takes its place.
//
// Invariants:
//   - A segment starts at the time of every snapshot.
//   - A snapshot gets its name only when it, and the log before it, are synced.
//
// Lock order: Saver.running, the store's locks, the log's. Saver.mu is innermost.
package snapshots
