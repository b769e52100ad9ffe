package kv

import (
	"github.com/yoredb/yore/internal/codec/commit"
)

// An Observer is told what changes in a store. It is called with the store's
// locks held, from many goroutines at once: it must be quick, and must not use
// the store.
type Observer interface {
	// Changed is called for each effect of a commit, in order. At that point nobody else
	// can see the commit, and it may not be durable yet.
	Changed(e *Event)
	// Rebuilt says that any key may have changed, because memory was rebuilt.
	Rebuilt()
}

// An Event is one effect of a commit. It and its bytes are valid during the call.
type Event struct {
	Op      commit.Op // never Restate, RenamedValue, Library, Upstream or part of a move
	DB      int       // for a Flush, perhaps commit.AllDatabases
	Key     []byte    // empty for a Flush
	Kind    Kind      // of the value that was written or removed
	Command []byte    // as history records it
	Time    int64     // of the commit; 0, and Command is empty, if another store made it
	Owner   any       // the transaction's Owner; nil for the store's own expiry and eviction
	// FieldsExpired says that the effect removed overdue fields of a hash, whoever came upon them.
	FieldsExpired bool
}

// A Step is one thing that a traced transaction did with a key. Unlike an [Event] it is
// known before the commit, so it can be attributed to one command of several.
type Step struct {
	Kind StepKind
	DB   int
	Key  string
}

// StepKind says what a step was.
type StepKind uint8

// The kinds of step.
const (
	Missed           StepKind = iota // it was looked up on behalf of a client, and was absent
	Expired                          // it was found to have expired, and removed
	Created                          // it was absent; a Written follows
	Written                          // its value was set or changed
	Timed                            // it was given a deadline
	Persisted                        // its deadline was taken away
	Emptied                          // its collection was edited to nothing; a Deleted follows
	Deleted                          // it was deleted
	FieldsExpired                    // some of its hash's fields were found to have expired, and removed
	AllFieldsExpired                 // all of them were, and the key was removed
)
