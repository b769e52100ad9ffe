// Package recovery fills the store from the folder: at start-up, and whenever memory can no longer
// be trusted.
//
// Recover verifies the files, has the store replay them, cuts a torn tail from the log, and opens
// the log for new commits. Restore is the replay itself.
//
// Invariants:
//   - Recover changes no history file until it has found all that it needs undamaged.
//   - After commits may have been lost, times and versions resume above all that were reserved,
//     so none is handed out twice.
//   - After a restore, versions resume above a number that the wall clock gives (restored.go).
//
// A Loader has no lock. Recover runs alone, and Restore runs under all of the store's locks.
package recovery
