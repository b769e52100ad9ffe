// Package inspect says what a backup holds, and whether it is sound. It only reads, and may run
// beside the servers that write the backup.
//
// Invariant: an object counts as damaged only if the manifest still lists it after the failed read.
// A writer deletes an object only once the manifest has dropped it, so no such change raises an alarm.
//
// verifier.mu is the only lock, and is not held during a request.
package inspect
