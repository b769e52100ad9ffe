// Package ship copies a data folder's log and snapshots to a bucket while the folder is in use.
//
// Two workers share a session, which is this process's hold on one run of the manifest:
//
//	the tail worker   finds or begins the run (attach.go, claim.go, fork.go), and uploads the
//	                  newest log as pieces (tail.go, cursor.go)
//	the file worker   folds pieces into the manifest (fold.go), and uploads snapshots, indexes,
//	                  compressed copies and imports (choose.go, imports.go, upload.go)
//
// Each works in steps of at most one part, so the log never waits for a snapshot. Whatever a session
// cannot go on from, such as a gap or an emptied bucket, ends it. The next session then starts as a
// new process would.
//
// Invariants:
//   - Only commits up to the watermark are shipped.
//   - No FileSet is held during a request, and no lock that a writer, Stats, Lead or Follow takes.
//   - Only one folder ever writes to a run. A copy of that folder begins a new one.
//   - The files of an import, and the shard's slots, are in the manifest before the log that needs them.
//   - An index is listed only with the very bytes that it was built from.
//   - A file that was erased in the bucket is never replaced. Nor is one whose local copy may
//     have lost the slots that moved away.
//   - Each worker holds at most one part in memory, and none while it is idle.
//
// Lock order: worker.stepping, the locks of manifest.Bucket, Shipper.mu.
package ship
