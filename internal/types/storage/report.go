package storage

import (
	"fmt"
	"time"
)

// A Report is what Check or Repair found.
type Report struct {
	Snapshots, Segments int64
	Commits             int64 // in the log
	Keys                int64 // that a server would load
	Horizon             time.Time
	// Damage is what keeps the folder from opening. Each names a file and an offset.
	Damage []string
	// Notes are findings that need no action, and what a repair did.
	Notes []string
}

// Note adds a formatted line to Notes.
func (r *Report) Note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}
