// Package upstream makes a server the replica of a Redis, a Valkey or another Yore.
//
//	primary → socket → spool → full copy, then stream → engine.Applier → the log
//	primary ← socket ← acknowledger ←──────── what the log has ←──────────┘
//
// A [Follower] decides the server's role. While that is a replica it has a link, which makes one
// connection after another. A connection has three goroutines: one fills the spool, one applies what
// the spool holds, and one acknowledges.
//
// # Invariants
//
//   - Reading the socket never waits for the store, so the primary's buffer does not grow with the
//     replica's delays. If the stream cannot be kept or logged, the connection ends instead.
//   - An offset is acknowledged only when the log has all that comes before it.
//   - Every connection resumes from the store's position, which is never inside a transaction.
//   - What cannot be repeated exactly marks its keys as not followed. If those are not known, the
//     link takes a full copy.
//   - No error or message holds the password.
//
// # Lock order
//
//	Follower.changing → the store's locks → link.mu → spool.mu
package upstream
