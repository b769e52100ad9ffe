// Package migration moves ranges of slots between shards, together with their history.
//
//	Stream         on the source: reads the ranges' snapshots and log, and cuts them into pieces
//	pendingImport  on each replica of the target: turns the pieces into files, and keys in memory
//	Migrator       implements replica.Migrator, and commits the import and the removal
//	Tracker        keeps the catalog in step with the imports and removals that are committed
//
// Invariants:
//   - Received files mean nothing until a commit imports them.
//   - The catalog never lists an import or a removal that may yet be discarded.
//   - The log that an open Stream has yet to read is not trimmed: see [Migrator.TrimLimit].
//
// Lock order: the store's locks, Migrator.mu, Tracker.mu, the catalog's.
package migration
