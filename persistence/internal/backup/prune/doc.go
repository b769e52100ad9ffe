// Package prune bounds a backup: it removes what is older than the retention period, and orphans.
//
//	retain.go  which files and runs stay; a pure function of a manifest and a time
//	clock.go   the time that retention goes by
//	sweep.go   deletes the objects that no manifest lists, and finds those that are lost
//	loss.go    says what the lost objects cost
//	pruner.go  decides when retention and a sweep are due
//
// Invariants:
//   - A time within the retention period gives the same state after a pass as before it.
//   - The newest state of a live shard is never removed, however old it is. That of any other
//     shard stays until what replaced it can be restored.
//   - No object is deleted that a writer could still add to the manifest.
//
// Any number of servers may prune one backup at once. A Pruner has no lock, and is for one goroutine.
package prune
