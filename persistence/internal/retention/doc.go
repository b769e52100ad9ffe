// Package retention decides how much history is kept.
//
//	timeline.go  the times and sizes of the files, which is all that the rest sees
//	policy.go    which snapshots and how much log to drop
//	limits.go    the policy's limits, from the options and the disk
//	schedule.go  when to take a snapshot, since the horizon can only advance to one
//	window.go    the write rate, and how far back the history is expected to reach
//	simulate.go  runs the policy on a steady workload to find that window
//	warning.go   telling the operator that the history is short
//	clock.go     jumps of the wall clock, which must not trim history
//
// It changes history in one way, by editing the catalog's FileSet; the catalog then removes the
// dropped files once no reader holds them.
//
// Invariants that any policy must keep:
//   - A write stays readable until the retention has passed, or until half the budget of later log
//     has been written. Only a disk that is running out overrides this.
//   - The newest snapshot, the log after it, and the last explicit snapshot are never dropped.
//   - The segments run without a gap from the oldest snapshot on.
//   - The horizon stays before Config.TrimLimit.
//   - What a backup has yet to take is dropped only for the byte budget or the disk.
//
// Lock order: Manager.mu is innermost. A policy is applied under the catalog's lock, so applying
// it must not call the catalog.
package retention
