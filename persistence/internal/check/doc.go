// Package check works on a data folder that no server is using: it verifies the folder
// (check.go), repairs it (repair.go), and exports its keys (export.go).
//
// Invariants:
//   - Check and ReadFolder change nothing.
//   - Repair deletes no data. What it takes out goes to the set-aside folder.
//   - Before Repair loses any commit it marks the state as lost, so that no version is ever
//     handed out again.
//
// It runs on one goroutine, and its only lock is the folder's.
package check
