// Package datadir owns the files of a data folder: their names, which of them make up the
// history, and when one may be closed or removed.
//
// The folder:
//
//	dir.go, names.go  Dir, the locked folder; the names of its files
//	inventory.go      listing them, and which of them make up the history
//	state*.go         StateFile: how the last process ended, and what it had reserved
//	record*.go        the small files: the role, an adoption, the link to a backup, its forgotten keys
//	set_aside.go      keeping what a repair takes out
//	startup.go        the progress and cancellation of recovery's reads
//	copy.go           taking a full copy from another node
//	restore.go        Restore, which fills the folder from a backup by the same steps
//
// One snapshot or log segment:
//
//	file.go           File
//	read*.go          its lines, frames and bytes
//	seek.go           the place of a time in a segment
//	ranges.go         what a snapshot says of the ranges of slots
//	write*.go         new files
//	rewrite.go        copies with keys erased
//	compression.go    compressed copies
//	index*.go         its index and summary
//	verify.go         finding damage, and telling it from a torn tail
//
// The history:
//
//	fileset.go        FileSet, the files at one time; it never changes
//	imported*.go      the files that came with moved slots
//	catalog.go        Catalog: the current FileSet, and the older ones that readers still hold
//	walk.go           reading the log in order
//	playback*.go      Playback, which replays a snapshot and the log after it
//	remote*.go        RemoteDir, which makes Files of what is in a backup
//
// Invariants:
//   - Only read*.go opens a snapshot, a segment or an index for reading.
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
