// Package keyspace holds the live keys, and turns each write into a commit. It
// knows only the present and has no files; package persistence adds both.
//
// To use Yore inside a Go program, import [github.com/yoredb/yore/store]. This
// package is here to be read and is not part of the Go API: its constructors
// take types that only this module can name, and it may change in any release.
//
// # Invariants
//
//   - Commit times are unique and only rise.
//   - A commit's changes appear together or not at all.
//   - A commit adds one to the version of each key that it changes, however
//     often it changes it. A delete or flush adds one; expiry and eviction
//     add none.
//   - A key never gets the same version twice.
//   - If the store has a [Store.Position], its data is a primary's at that position.
//
// SET, DEL, SET gives versions 1, 2 and 3; a CAS still holding 1 fails.
//
// Times are Unix nanoseconds. Deadlines are Unix milliseconds, as in Redis,
// whose deadlines reach further than nanoseconds can.
//
// # Structure
//
// A [Store] has 64 shards, each with a lock. A shard has a space for each
// database in use. A space has slabs (internal/slab), which hold its records,
// and an index (internal/index), which finds them.
//
// A [Tx] reads and changes keys, and hands each commit to the [Journal]. A
// [Replay] applies commits that were made earlier or elsewhere. A
// [SnapshotReader] reads all keys as of one time while writers go on.
//
// Locks are taken in this order: the evictor's, the shards' by rising number,
// Store.forgetting, and then Store.order, which orders commits.
package keyspace
