// Package engine runs commands. It has no sockets and no handlers: the server gives it
// the command table, opens a [Session] for each client, and calls
//
//	session.Tick()           // when input arrives
//	session.Execute(argv)    // for each command, which appends one reply
//	session.WaitForCommits() // before any of those replies is sent
//
// HTTP requests use a [StatelessSession], which makes the same calls.
//
// # The path of a command
//
// Every command takes the path in execute.go, whether it comes from a client, from EXEC or
// from a script. [Session.Execute] looks it up, checks ACLs, waits out CLIENT PAUSE, routes
// it in a cluster, and queues it after MULTI. Otherwise it starts a transaction on the
// command's keys and runs the handler. It then serves the clients that the write unblocked.
//
// Each feature with state of its own is a part of the session, or of the [Call]:
//
//   - [PendingReplies] holds replies until their commits are safe to acknowledge.
//   - [Router] decides whether this node of a cluster may run a command.
//   - [Multi] implements MULTI, EXEC and WATCH.
//   - [Blocker] blocks the client, and retries the commands of other blocked clients.
//   - [Auth] signs the client in, and [Permissions] checks its commands.
//   - [Subscriptions], [Outbox], [Tracking] and [Monitor] send what is not a reply.
//   - [Scripts] runs Lua, and [Stopwatch] times commands.
//
// # Invariants
//
//   - A command gives one whole reply. If its handler fails or panics, the error replaces
//     what it wrote.
//   - After WaitForCommits, every reply depends only on commits that are safe to acknowledge.
//   - For a command on keys that does not block, the engine allocates nothing. Unless a client
//     watches, tracks or waits for the key, it writes no memory that another session writes.
//
// # Lock order
//
// A goroutine takes locks from left to right, in each line:
//
//	keyWatchers.serving → the store's locks → waiter.mu → stripe.mu
//	Engine.applying → the store's locks → Engine.mu → the locks of package stats
//	the store's locks → Engine.mu → Session.mu
//
// So a handler that holds a transaction uses [Call.OutsideTx] for work that takes the
// store's locks again.
package engine
