// Package downstream makes a server the primary of Redis replicas, and of other servers that
// follow it in the same way.
//
//	commit → queue → watermark → translator → backlog → a link for each replica
//	         queue.go  feed.go   translate.go  backlog.go  link.go
//
// A replica starts with a full copy (copy.go), unless the backlog still has what it lacks
// (numbering.go). The stream that follows is made from the effects of commits, so it knows no
// command of the server's.
//
// # Invariants
//
//   - A writer only copies its commit into the queue. It never waits for a replica.
//   - The store is tapped only while a replica is attached, or one that has left could resume.
//   - Nothing reaches a replica before the commit watermark has passed it.
//   - The backlog grows by whole commits, and a full copy is of the data at one of its positions.
//   - If the stream cannot go on truthfully, it gets a new ID and every replica is dropped.
//
// # Lock order
//
//	Primary.feeding → Store.order → queue.mu
//	Primary.feeding → Primary.mu
//
// A method that takes Primary.feeding waits for the log, and must not be called inside a transaction.
package downstream
