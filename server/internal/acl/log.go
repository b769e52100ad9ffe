package acl

import (
	"slices"
	"sync"
	"time"
)

// A Denial is what was refused, and to whom.
type Denial struct {
	Reason   Reason
	Context  string // "toplevel", "multi" or "lua"
	Object   string // the command, key or channel
	Username string
}

// An Entry counts the repeats of a denial. Time and Client are of the latest.
type Entry struct {
	Denial
	Count  int64
	Time   int64 // in Unix nanoseconds
	Client string
}

// A Log holds recent denials. It is safe for concurrent use.
type Log struct {
	mu      sync.Mutex
	entries []Entry // oldest first
}

// A denial joins an equal one that is among the last few, and recent.
const (
	joinEntries = 10
	joinPeriod  = time.Minute
)

// Add records a denial, and keeps at most limit entries.
func (l *Log) Add(d Denial, client string, now int64, limit int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry := Entry{Denial: d, Count: 1, Time: now, Client: client}
	for i := len(l.entries) - 1; i >= max(len(l.entries)-joinEntries, 0); i-- {
		if old := l.entries[i]; old.Denial == d && time.Duration(now-old.Time) <= joinPeriod {
			entry.Count += old.Count
			l.entries = slices.Delete(l.entries, i, i+1)
			break
		}
	}
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(len(l.entries)-limit, 0):]
}

// Latest returns at most n entries, newest first.
func (l *Log) Latest(n int64) []Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	held := int64(len(l.entries))
	latest := slices.Clone(l.entries[held-min(max(n, 0), held):])
	slices.Reverse(latest)
	return latest
}

// Reset empties the log.
func (l *Log) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}
