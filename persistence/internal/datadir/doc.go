// Package datadir owns the files of a data folder: their names, which of them make up the
// history, and when one may be closed or removed.
//
//	Dir          the locked folder: listing, atomic replacement, setting files aside
//	             dir.go, names.go, inventory.go, aside.go
//	records      the small files: the role, an adoption, the link to a backup, its forgotten keys
//	             record.go, role.go, adopted.go, backup_link.go, forget_backlog.go
//	StateFile    state.json: how the last process ended, and what it had reserved
//	             state.go, stamp.go
//	File         one snapshot or log segment
//	             file.go, read.go, write.go, verify.go, compression.go, transfer.go
//	             its index and summary: index*.go, lookup.go, deadlines.go, summary.go
//	FileSet      the files that make up the history at one time; it never changes
//	             fileset.go, imported*.go
//	Catalog      the current FileSet, and the older ones that readers still hold
//	             catalog.go, walk.go
//	Playback     replays a snapshot and the log after it
//	             playback.go, rename.go
//	Restore      fills the folder from a backup, by the steps of a full copy from another node
//	             copy.go, restore.go
//	RemoteDir    makes Files of what is in a backup, for FileSet.Extend
//	             remote*.go, extend.go, scratch.go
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
