// Package remote lets reads of the past reach into a backup. It makes datadir Files of the
// backup's objects, so package query reads them as it reads a folder's.
//
//	Past     finds the folder's lineage in the manifest, and keeps it up to date
//	lineage  the files that the folder descends from; it never changes
//	session  one read's requests: their time limit, and the end of the caller's context
//	source   the bytes of one file, by ranged reads
//	cache    the blocks that were read last
//
// A read's Files are its own, and go when it ends. Only blocks outlast it.
//
// Invariants:
//   - A folder reads only the runs that it descends from, and only up to its own horizon.
//   - The keys that a manifest lists as forgotten are hidden before any of its files is read.
//   - Once a request of a session has failed, all its later ones fail at once.
//   - No failure of the backup is reported as damage to the folder.
//
// Lock order: Past.loading, Past.mu, then cache.mu or the locks of the forget.Set and of Descent.
// session.mu is held alone. Only Past.loading is held during a request.
package remote
