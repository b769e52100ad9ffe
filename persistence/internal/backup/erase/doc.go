// Package erase takes forgotten keys out of a backup.
//
// A key goes through these steps, each of which can be repeated after a crash:
//
//  1. It waits in the folder's [forget.Backlog] until the manifest has a record of it. Any node
//     writes that record, and the shipper does before it ships the FORGET. From then on restores
//     ([Folder]) and reads of the past leave the key out.
//  2. The leader of each live shard waits until its folder no longer has the key and all that it
//     read before is in the manifest. It replaces the files of its own runs, deletes its own
//     orphans, and marks the record as done. So no upload can bring the key back.
//  3. The last of them also replaces the files of the runs that no live shard owns, and removes
//     the record.
//  4. Each node that then misses the record drops its cache of the backup, and lets the key go.
//
// Invariants:
//   - While a record exists, the files may have any part of its key's past. So they can be
//     replaced in any order, and in one pass.
//   - Every Rename from a key is made a Put before any file loses the key. A run that no live
//     shard owns may be the ancestor of several, so it loses the key last.
//   - A key is recorded only once its Forget effect is durable, and only by a folder whose log the
//     backup follows. Otherwise later patches would build on a value that the backup has lost.
//   - For the same reason, a folder that has taken over without a FORGET keeps that key in its own runs.
//   - A file's index lists what the file holds.
//
// Lock order: Eraser.working, Eraser.mu. Only the first is held during a request.
package erase
