// Package replication is the log as Raft drives it. Log implements replica.Log, and stands
// between the store and the write-ahead log of one member of a shard.
//
// On the leader (log.go), each commit is, in turn:
//
//	queued   in the outbox, by its transaction
//	taken    by Raft, in one batch with the rest of the outbox
//	applied  to the write-ahead log, once a majority has synced it (apply.go)
//
// or else the node stops leading first, and memory is rebuilt from the write-ahead log. A
// follower applies each batch to both its log and its memory. A member that has missed batches
// gets them from another's log (catchup.go), or takes a full copy of its files (copy.go).
//
// Invariants:
//   - The write-ahead log holds only commits that the shard has agreed on.
//   - A snapshot's time is that of an agreed commit.
//
// Lock order: Log.changing, snapshots.Saver.running, the store's locks, Log.mu.
package replication
