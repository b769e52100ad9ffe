package persistence

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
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

// Changes returns a database's events after a cursor, in order, and the cursor that
// follows them. more says that the log goes on; the page may be empty even so, if
// Match passed over much. A cursor before the horizon is a *TooOldError.
//
// It only reads the log, so a slow consumer costs writers nothing.
func (db *DB) Changes(ctx context.Context, database int, feed history.Feed) (events []history.Event, next history.Cursor, more bool, err error) {
	db.log.drain()
	err = db.read(ctx, database, db.views, func(r reading) (err error) {
		f := feeder{Feed: feed, reading: r, database: database, veil: db.veil()}
		if f.asked, err = r.view.askedOf(&feed); err != nil {
			return err
		}
		horizon := r.view.horizonOf(f.asked)
		if next = feed.After; next.Chunks > 0 && next.Time <= horizon {
			return &history.TooOldError{Horizon: horizon}
		}
		if next.Time, err = clamp(next.Time, horizon); err != nil {
			return err
		}
		more, err = f.fill(ctx, &next)
		// A key may have been forgotten while the page was read.
		events = slices.DeleteFunc(f.events, func(e history.Event) bool {
			return e.Key != nil && e.Cause != history.Forgotten && e.Updated <= db.forgetting.until(database, e.Key)
		})
		return err
	})
	return events, next, more, err
}

// Beyond returns a channel that is closed when the log may reach past a cursor.
func (db *DB) Beyond(at history.Cursor) <-chan struct{} { return db.log.beyond(at.Time) }

type feeder struct {
	history.Feed
	reading
	database int
	veil     veil
	asked    slot.Set
	scope    scope // of the log being read

	events         []history.Event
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
		if f.WithValues && e.Op.Builds() && event.Kind == kv.String && !slices.Contains(patched, len(f.events)) {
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

func (f *feeder) event(e *commit.Effect, chunk *commit.Reader, t int64) history.Event {
	if f.command != string(chunk.Command) || f.client != string(chunk.Client) {
		f.command, f.client = string(chunk.Command), string(chunk.Client)
	}
	event := history.Event{Revision: history.Revision{Command: f.command, Client: f.client, Deleted: e.Op.Removes()}}
	event.Version, event.Updated, event.Deadline = e.Version, t, e.Deadline
	if e.Op.Keyed() {
		event.Key = append([]byte{}, e.Key...)
	}
	switch e.Op {
	case commit.Expire:
		event.Cause, event.Kind = history.Expired, kv.Kind(e.Kind)
	case commit.Evict:
		event.Cause, event.Kind, event.EvictedAt = history.Evicted, kv.Kind(e.Kind), t
	case commit.Flush:
		event.Cause, event.Version, event.Slots = history.Flushed, 0, f.flushed(t)
	case commit.Forget, commit.Forgotten:
		event.Cause, event.KeyHash = history.Forgotten, commit.KeyID(e.RemovedVersion().ID, f.database)
	case commit.Delete:
	default:
		switch event.Kind = kv.Kind(e.Kind); {
		case !f.WithValues || e.Op == commit.Retime:
		case event.Kind == kv.String:
			event.Value = bytes.Clone(e.Value)
		default:
			// The log does not say whether a whole value replaced another, so assume it.
			event.Changes = []history.Change{{Whole: e.Op == commit.Put, Replaced: e.Op == commit.Put, Data: bytes.Clone(e.Value)}}
		}
	}
	return event
}

// fetch gives an event the value that its string had after the commit.
func (f *feeder) fetch(ctx context.Context, event *history.Event) error {
	if event.Kind != kv.String {
		return nil
	}
	past := keyspace.NewReplay()
	defer past.Close()
	err := (&moment{ctx: ctx, reading: f.reading, time: event.Updated}).Load(past, f.database, event.Key)
	event.Value = bytes.Clone(past.Entry(f.database, event.Key).Value)
	f.bytes += len(event.Value)
	return err
}
