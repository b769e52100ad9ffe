package stats

import (
	"time"

	"github.com/yoredb/yore/internal/settings"
)

// A LinkState says what a replica's link to its primary is doing.
type LinkState uint8

// The states of a link.
const (
	LinkDown       LinkState = iota // between connections
	LinkConnecting                  // up to the answer to PSYNC
	LinkWaiting                     // for a full copy to begin
	LinkCopying                     // the data is partly old and partly new
	LinkUp
	LinkStopped // by an error that another connection would meet too
)

// String returns the state as ROLE words it.
func (s LinkState) String() string {
	return [...]string{"connect", "connecting", "sync", "sync", "connected", "connect"}[s]
}

// A Link describes a replica's link to its primary. Times are by the store's clock.
type Link struct {
	Primary settings.Primary
	State   LinkState
	ID      string // of the primary's stream; "" if the data is no whole copy of any
	Offset  int64  // up to which the log has that stream

	DownSince   int64 // 0 if it has never been up
	LastError   string
	LastErrorAt int64

	FullCopies, Resumes int64
	CopySize            int64 // of the full copy under way; -1 if the primary does not say

	// Of the present connection.
	Received  int64
	Unapplied int64
	Lag       time.Duration // for which the bytes that are being applied have been here
	Silence   time.Duration
}

// Up reports whether the primary's stream is being applied.
func (l *Link) Up() bool { return l.State == LinkUp }

// Stopped reports whether the link has given up.
func (l *Link) Stopped() bool { return l.State == LinkStopped }
