// Package persistence keeps a store in a folder, and reads its past.
//
// Memory holds only the present. One log is both the durability and the history:
//
//	snapshot ── segment ── segment ── snapshot ── segment ── snapshot ── segment…
//	▲ horizon                                                ▲ recovery starts here
//
// Invariants:
//   - A segment starts at the time of every snapshot, and no commit spans two.
//   - A snapshot gets its name only when it, and the log before it, are synced.
//   - Nothing is shown of a commit until it has passed the gate: see [DB.Wait].
//   - Bytes that have passed the gate never change, so the past is read without
//     any lock of the store's.
//   - Files are removed oldest first, so a crash leaves a history with a later
//     horizon, never one with a hole.
//   - Indexes can always be built again, and are never synced.
//   - The past of slots that came from another shard is the files that they
//     brought, and the log from their arrival on: see lineage.go.
//
// Times are Unix nanoseconds. docs/durability.md describes the files.
package persistence
