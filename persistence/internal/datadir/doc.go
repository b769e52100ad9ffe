// Package datadir owns the files of a data folder: their names, which of them make up the
// history, and when one may be closed or removed.
//
//	Dir          the locked folder: listing, atomic replacement, setting files aside
//	File         one snapshot or log segment, with its index
//	FileSet      the files that make up the history at one time; it never changes
//	Catalog      the current FileSet, and the older ones that readers still hold
//	StateFile    state.json: how the last process ended, and what it had reserved
//	Compression  the compressed copy of a File, while it is being written
//	Playback     replays a snapshot and the log after it
//	RemoteDir    makes Files of what is in a backup, for FileSet.Extend
//
// Invariants:
//   - Every read of a snapshot, segment or index goes through read.go.
//   - A file is neither closed nor removed while a FileSet that lists it is held.
//   - Files are removed oldest first, so a crash leaves a history with a later horizon,
//     never one with a hole.
//   - A file's plain and compressed forms have the same offsets. If a folder has both, the
//     compressed one counts.
//   - Indexes, with the summaries in them, can always be built again, and are never synced.
//
// Lock order: Catalog.removing, Catalog.mu, File.mu; and indexing, File.building, File.mu.
// StateFile.mu and RemoteDir.mu are held alone. Callers may hold any lock of their own.
package datadir
