package persistence

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// A commit is split when a page has reached either of these.
	maxFeedEvents = 10_000
	maxFeedBytes  = 64 << 20
	// maxFeedScan is how much log one page looks through.
	maxFeedScan = 32 << 20
)

// A Feed asks for a page of a database's changes.
type Feed struct {
	// After is where to start. A Time of 0 is the horizon.
	After Cursor
	// Count is how many events are enough. The page goes on to the end of a commit.
	Count int
	// Match picks keys; nil picks all. It is not asked about events with no key.
	Match      func(key []byte) bool
	WithValues bool
	// Slots keeps the feed to the keys of some hash slots, in whole ranges of 128, as in
	// "0-127,512-1023". Empty means all.
	Slots string
}

// A Cause says why an Event happened.
type Cause uint8

// The causes.
const (
	Written   Cause = iota // a command changed or deleted the key
	Expired                // Version and Deadline are those that expired
	Evicted                // Version is the one that was evicted
	Flushed                // the database was emptied; there is no key
	Forgotten              // Forget took the key; once it is erased, only KeyHash names it
)

// An Event is one command's change to one key. Several commands of one commit give
// the same key the same version.
type Event struct {
	Revision
	Cause   Cause
	Key     []byte // nil if there is none
	KeyHash uint64 // with Forgotten: the XXH3 hash of the key
	// Slots is set in a flush that emptied only these of the feed's slots, because the
	// others were on another shard then.
	Slots string
}

// Changes returns a database's events after a cursor, in order, and the cursor that
// follows them. more says that the log goes on; the page may be empty even so, if
// Match passed over much. A cursor before the horizon is a *TooOldError.
//
// It only reads the log, so a slow consumer costs writers nothing.
func (db *DB) Changes(ctx context.Context, database int, feed Feed) (events []Event, next Cursor, more bool, err error) {
	db.log.drain()
	err = db.read(ctx, database, db.views, func(r reading) (err error) {
		f := feeder{Feed: feed, reading: r, database: database, veil: db.veil()}
		if f.asked, err = r.view.askedOf(&feed); err != nil {
			return err
		}
		horizon := r.view.horizonOf(f.asked)
		if next = feed.After; next.Chunks > 0 && next.Time <= horizon {
			return &TooOldError{horizon}
		}
		if next.Time, err = clamp(next.Time, horizon); err != nil {
			return err
		}
		more, err = f.fill(ctx, &next)
		// A key may have been forgotten while the page was read.
		events = slices.DeleteFunc(f.events, func(e Event) bool {
			return e.Key != nil && e.Cause != Forgotten && e.Updated <= db.forgetting.until(database, e.Key)
		})
		return err
	})
	return events, next, more, err
}

// Beyond returns a channel that is closed when the log may reach past a cursor.
func (db *DB) Beyond(at Cursor) <-chan struct{} { return db.log.beyond(at.Time) }

type feeder struct {
	Feed
	reading
	database int
	veil     veil
	asked    slot.Set
	scope    scope // of the log being read

	events         []Event
	bytes, scanned int
	effect         commit.Effect
	// The last command and client, so that a run of them is one string.
	command, client string
}

func (f *feeder) full(inCommit bool) bool {
	if inCommit {
		return len(f.events) >= maxFeedEvents || f.bytes >= maxFeedBytes
	}
	return len(f.events) >= min(max(f.Count, 1), maxFeedEvents) || f.bytes >= maxFeedBytes || f.scanned >= maxFeedScan
}

// take turns one chunk into events.
func (f *feeder) take(ctx context.Context, file *file, frame segment.Frame) error {
	f.scanned += int(frame.Next() - frame.Offset)
	first, e := len(f.events), &f.effect
	var patched []int // events of strings whose whole value is not in this chunk
	err := file.eachEffect(frame, e, func(chunk *commit.Reader) error {
		if !f.wants(e, frame.Time) {
			return nil
		}
		event := f.event(e, chunk, frame.Time)
		if n := len(f.events); n > first && event.Continues(&f.events[n-1]) {
			if e.Op.Builds() {
				event.Changes = append(f.events[n-1].Changes, event.Changes...)
			}
			f.events = f.events[:n-1]
		}
		if f.WithValues && e.Op.Builds() && event.Kind == keyspace.String && !slices.Contains(patched, len(f.events)) {
			patched = append(patched, len(f.events))
		}
		f.events, f.bytes = append(f.events, event), f.bytes+len(event.Key)+event.Size()
		return nil
	})
	for _, i := range patched {
		if err == nil {
			err = f.fetch(ctx, &f.events[i])
		}
	}
	return err
}

func (f *feeder) wants(e *commit.Effect, t int64) bool {
	switch {
	case e.Op.Moves() || !f.inScope(e, t):
		return false
	case e.Op == commit.Flush:
		return e.Flushes(f.database)
	case int(e.DB) != f.database || e.Op == commit.Restate || e.Op == commit.Library:
		return false
	case e.Op == commit.Forgotten:
		return true
	case f.Match != nil && !f.Match(e.Key):
		return false
	case e.Op == commit.Forget:
		return !f.veil.excludes(e.Key)
	}
	return f.veil.shows(f.database, e.Key, t)
}

func (f *feeder) event(e *commit.Effect, chunk *commit.Reader, t int64) Event {
	if f.command != string(chunk.Command) || f.client != string(chunk.Client) {
		f.command, f.client = string(chunk.Command), string(chunk.Client)
	}
	event := Event{Revision: Revision{Command: f.command, Client: f.client, Deleted: e.Op.Removes()}}
	event.Version, event.Updated, event.Deadline = e.Version, t, e.Deadline
	if e.Op.Keyed() {
		event.Key = append([]byte{}, e.Key...)
	}
	switch e.Op {
	case commit.Expire:
		event.Cause, event.Kind = Expired, keyspace.Kind(e.Kind)
	case commit.Evict:
		event.Cause, event.Kind, event.EvictedAt = Evicted, keyspace.Kind(e.Kind), t
	case commit.Flush:
		event.Cause, event.Version, event.Slots = Flushed, 0, f.flushed(t)
	case commit.Forget, commit.Forgotten:
		event.Cause, event.KeyHash = Forgotten, commit.KeyID(e.RemovedVersion().ID, f.database)
	case commit.Delete:
	default:
		switch event.Kind = keyspace.Kind(e.Kind); {
		case !f.WithValues || e.Op == commit.Retime:
		case event.Kind == keyspace.String:
			event.Value = bytes.Clone(e.Value)
		default:
			// The log does not say whether a whole value replaced another, so assume it.
			event.Changes = []Change{{Whole: e.Op == commit.Put, Replaced: e.Op == commit.Put, Data: bytes.Clone(e.Value)}}
		}
	}
	return event
}

// Continues reports whether an event is more of what a command did in the one before.
func (e *Event) Continues(before *Event) bool {
	return e.Cause == Written && before.Cause == Written && !e.Deleted && !before.Deleted && bytes.Equal(e.Key, before.Key)
}

// fetch gives an event the value that its string had after the commit.
func (f *feeder) fetch(ctx context.Context, event *Event) error {
	if event.Kind != keyspace.String {
		return nil
	}
	past := keyspace.NewReplay()
	defer past.Close()
	err := (&moment{ctx: ctx, reading: f.reading, time: event.Updated}).Load(past, f.database, event.Key)
	event.Value = bytes.Clone(past.Entry(f.database, event.Key).Value)
	f.bytes += len(event.Value)
	return err
}
