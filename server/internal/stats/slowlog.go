package stats

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

const (
	// An entry keeps so many words of a command, and so many bytes of each.
	slowlogWords     = 32
	slowlogWordBytes = 128
)

// A SlowLog holds the latest slow commands. No other lock is taken under its own.
type SlowLog struct {
	mu      sync.Mutex
	entries []SlowEntry // oldest first
	nextID  int64
}

// A SlowEntry is one command in the slow log.
type SlowEntry struct {
	ID, UnixTime int64
	Took         time.Duration
	Words        []string
	Addr, Name   string
}

// SlowWords returns a command as the slow log keeps it: shortened, and without passwords.
func SlowWords(cmd *command.Command, argv [][]byte) []string {
	words := make([]string, min(len(argv), slowlogWords))
	for i := range words {
		if word := cmd.RedactedArg(argv, i); len(word) > slowlogWordBytes {
			words[i] = fmt.Sprintf("%s... (%d more bytes)", word[:slowlogWordBytes], len(word)-slowlogWordBytes)
		} else {
			words[i] = string(word)
		}
	}
	if last := slowlogWords - 1; len(argv) > slowlogWords {
		words[last] = fmt.Sprintf("... (%d more arguments)", len(argv)-last)
	}
	return words
}

// Add numbers an entry and appends it. It then drops the oldest entries beyond limit.
func (l *SlowLog) Add(entry SlowEntry, limit int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry.ID = l.nextID
	l.nextID++
	l.entries = append(l.entries, entry)
	if excess := int64(len(l.entries)) - limit; excess > 0 {
		clear(l.entries[:excess])
		l.entries = l.entries[excess:]
	}
}

// Latest returns at most n entries, oldest first.
func (l *SlowLog) Latest(n int) []SlowEntry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n < 0 || n > len(l.entries) {
		n = len(l.entries)
	}
	return slices.Clone(l.entries[len(l.entries)-n:])
}

// Len counts the entries.
func (l *SlowLog) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.entries)
}

// Reset drops the entries. Their numbering goes on.
func (l *SlowLog) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}
