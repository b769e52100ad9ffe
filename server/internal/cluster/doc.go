// Package cluster makes a server one node of a shard, and shards a cluster.
//
// A shard is one Raft group. Its leader runs commands on its own memory, proposes the
// commits, and holds the replies at the gate; followers apply the effects. The group also
// agrees on a little state of its own: its members, the ranges that it owns, and the map.
//
//	Node     the server's place in a cluster, if any; lives as long as the server
//	member   one run of Raft; ends when the node leaves its shard, or its disk fails
//	Reign    one stretch of leading; whatever only a leader does ends with it
//
// Invariants:
//   - An entry counts only if it was agreed in the term that it was made in. So nothing that
//     a deposed leader decided takes effect after another has led.
//   - A reign begins when all earlier entries have been applied.
//   - Raft forgets an entry only when the data folder has it synced.
//   - A shard's own state says what it owns. The map only says where to send clients.
//   - A range is served by its target only once its source has agreed to stop (move.go).
//
// Read machine.go, member.go and reign.go for replication; then steward.go and move.go.
package cluster
