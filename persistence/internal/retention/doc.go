// Package retention decides how much history is kept.
//
//	policy.go    which files to drop, given the age limit, the byte budget and the free space
//	schedule.go  when to take a snapshot, since the horizon can only advance to one
//	window.go    how far back the history is expected to reach
//	clock.go     jumps of the wall clock, which must not trim history
//
// It sees only the times and sizes of files. It changes history in one way, by editing the
// catalog's FileSet; the catalog then removes the dropped files once no reader holds them.
//
// Invariants that any policy must keep:
//   - The newest snapshot, the log after it, and the last explicit snapshot are never dropped.
//   - The segments run without a gap from the oldest snapshot on.
//   - The horizon stays before Config.TrimLimit.
//
// Lock order: Manager.mu is innermost. A policy is applied under the catalog's lock, so applying
// it must not call the catalog.
package retention
