// Package keyspace holds the live keyspace and turns each write into a commit.
// It knows only the present and has no files; package persistence adds both.
//
// Invariants:
//   - Commit times are unique and only rise.
//   - A commit's changes appear together or not at all.
//   - A commit adds one to the version of each key that it changes, however
//     often it changes it. A delete or flush adds one; expiry and eviction
//     add none.
//   - A key never gets the same version twice.
//
// SET, DEL, SET gives versions 1, 2 and 3; a CAS still holding 1 fails.
//
// Times are Unix nanoseconds. Deadlines are Unix milliseconds, as in Redis,
// whose deadlines reach further than nanoseconds can.
//
// From the outside in: a Store has 64 shards, each with a lock. A shard has a
// space for each database in use. A space has an index, which finds records,
// and slabs, which hold them. Locks are taken in this order: the evictor's,
// the shards' by rising number, the commit order.
package keyspace
