// Package manifest is the format of a backup: what the objects in a bucket hold, and which of
// them make up the past. docs/backup-internals.md describes the objects.
//
//	Bucket    reads and writes the objects
//	Manifest  the backup at one time: its runs, and the keys that are being forgotten
//	Run       the files that one folder shipped without a break
//	File      a snapshot or segment, as a list of Parts
//	Piece     a stretch of the newest log, which the manifest does not list yet
//	Span      a stretch of time that can be restored, with the files for it
//
// Invariants:
//   - Objects are uploaded first, then the root is swapped, and only then is anything deleted.
//   - The root and each page are stored twice, so no one object's loss hides another object.
//   - The root and its copy are the only objects whose contents ever change. The copy never goes back.
//   - A run is in the manifest before its first piece is written.
//   - An object from before Manifest.MinGeneration never enters the manifest. So one that is
//     not listed can be deleted, however slow the other writers are and whatever their clocks say.
//   - A Manifest that a Bucket has returned never changes. Nor does a File once it is in a Run.
//   - Every name in a Manifest has been checked, and leads neither out of the bucket nor out of a folder.
//
// A Bucket makes one attempt at each request. Give it an objstore.Retrying store for more.
//
// Lock order: Bucket.editing, Bucket.mu. Only the first is held during a request.
package manifest
