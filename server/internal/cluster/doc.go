// Package cluster makes a server one node of a shard, and joins shards into a cluster.
//
// A shard is one Raft group. Its leader runs commands on its own memory, proposes the
// commits to Raft, and holds each reply until the commit watermark covers it. Followers
// apply the effects. The group also replicates a little metadata (shardMeta): its members,
// the slot ranges that it owns, and the cluster map. One shard, the coordinator, owns the
// map and runs the operator's jobs.
//
//	Node        the server's part in a cluster; lives as long as the server
//	member      one run of Raft; ends when the node leaves its shard, or its disk fails
//	LeaderTerm  one period as the leader; all leader-only work ends with it
//
// Invariants:
//   - An entry takes effect only if Raft committed it in the term that it was made in. So
//     nothing that an old leader decided takes effect after another node has led.
//   - A LeaderTerm begins only when all earlier entries have been applied.
//   - Raft deletes an entry only when the data folder has synced it.
//   - A shard's own metadata says which ranges it owns. The map only says where to send clients.
//   - The target of a move serves a range only after the source has paused it (move.go).
//   - A recovered shard serves no range until it has heard from every shard that it knows of.
//   - No folder holds data of a later storage format than its own, and none has a later format
//     than its cluster has decided on (format.go).
//
// Read fsm.go, member.go and leader.go for replication; store.go, sender.go and disk.go for faults;
// then coordinator.go and move.go.
// offline.go, epoch.go and settle.go recover a shard, restore.go forms a cluster from backups, and
// contacts.go follows changes of address. backup.go has a shard's part in continuous backup.
package cluster
