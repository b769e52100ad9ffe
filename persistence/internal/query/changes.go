package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// MaxFeedEvents is the number of events at which a page ends, even inside a commit.
	MaxFeedEvents = 10_000
	// maxFeedBytes is the size at which a page ends, even inside a commit.
	maxFeedBytes = 64 << 20
	// maxFeedScan is how much log one page looks through.
	maxFeedScan = 32 << 20
)

// Changes returns a page of a database's events, and the cursor that follows them.
func (q *Reader) Changes(ctx context.Context, database int, feed history.Feed) (events []history.Event, next history.Cursor, more bool, err error) {
	q.Commits.Drain()
	err = q.readSpan(ctx, database, since(feed.After.Time), wideRead, func(r readHandle) (err error) {
		f := feedReader{Feed: feed, readHandle: r, database: database, filter: q.filter()}
		if f.asked, err = askedRanges(r.Files, &feed); err != nil {
			return err
		}
		horizon := r.Files.HorizonOf(f.asked)
		next = feed.After
		if next.Chunks > 0 && next.Time <= horizon {
			return &history.TooOldError{Horizon: horizon}
		}
		if next.Time, err = datadir.ClampTime(next.Time, horizon); err != nil {
			return err
		}
		more, err = f.fill(ctx, &next)
		if _, atGap := errors.AsType[*history.GapError](err); atGap && len(f.events) > 0 && f.Files.RangeStates == nil {
			more, err = true, nil // the next page tells of the gap
		}
		// A key may have been forgotten while the page was read.
		events = slices.DeleteFunc(f.events, func(e history.Event) bool {
			return e.Key != nil && e.Cause != history.Forgotten && e.Updated <= q.Forgotten.Until(database, e.Key)
		})
		return err
	})
	return events, next, more, err
}

// A feedReader gathers one page of the feed.
type feedReader struct {
	history.Feed
	readHandle
	database int
	filter   forget.HistoryFilter
	asked    slot.Set  // the ranges that the feed covers
	scope    feedScope // of the log that is being read

	events         []history.Event
	bytes, scanned int
	effect         commit.Effect
	unfinished     bool // more pieces of an event's value are to come
	// The last command and client, so that events in a row share the strings.
	command, client string
}

// full reports whether the page should end here, which is inside a commit or between two.
func (f *feedReader) full(inCommit bool) bool {
	if inCommit {
		return !f.unfinished && (len(f.events) >= MaxFeedEvents || f.bytes >= f.enough())
	}
	return len(f.events) >= min(max(f.Count, 1), MaxFeedEvents) || f.bytes >= f.enough() || f.scanned >= maxFeedScan
}

// enough returns the size at which a page ends. It leaves room for the chunk that passes it.
func (f *feedReader) enough() int { return min(maxFeedBytes, f.maxBytes()/4+1) }

// maxBytes returns the size at which a page is refused.
func (f *feedReader) maxBytes() int { return min(cmp.Or(f.MaxBytes, maxPageBytes), maxPageBytes) }

// take turns one chunk into events.
func (f *feedReader) take(ctx context.Context, file *datadir.File, frame segment.Frame) error {
	f.scanned += int(frame.Next() - frame.Offset)
	first, e := len(f.events), &f.effect
	var patched []int // events of strings whose whole value is not in this chunk
	err := file.EachEffect(frame, e, func(chunk *commit.Reader) error {
		f.unfinished = e.Unfinished()
		if !f.wants(e, frame.Time) {
			return nil
		}
		if e.IsPiece() {
			// Later effects of this chunk may continue the event, which an earlier chunk began.
			first = max(min(first, len(f.events)-1), 0)
			return f.addPiece(e, frame.Time)
		}
		if e.Op == commit.Rename && f.WithValues {
			whole, err := f.renamedValue(ctx, datadir.Rename{Effect: e, Files: f.Files, Segment: file, Offset: frame.Offset, Time: frame.Time})
			if err != nil {
				return err
			}
			*e = e.AsPut(whole)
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
		f.events = append(f.events, event)
		f.bytes += len(event.Key) + event.Size()
		return nil
	})
	for _, i := range patched {
		if err == nil {
			err = f.fetch(ctx, &f.events[i])
		}
	}
	return err
}

// addPiece adds a piece to the event of its Put. In a merged feed, that may not be the last event.
func (f *feedReader) addPiece(e *commit.Effect, t int64) (err error) {
	for i := len(f.events) - 1; f.WithValues && i >= 0 && f.events[i].Updated == t; i-- {
		event := &f.events[i]
		if !bytes.Equal(event.Key, e.Key) {
			continue
		}
		if f.bytes += len(e.Value); f.bytes > f.maxBytes() {
			return storage.ErrPageTooLarge
		}
		if event.Kind == kv.String {
			event.Value, err = kv.PatchString(event.Value, e.Value)
		} else {
			event.Changes = append(event.Changes, history.Change{Data: bytes.Clone(e.Value)})
		}
		break
	}
	return err
}

func (f *feedReader) wants(e *commit.Effect, t int64) bool {
	switch {
	case e.Op.Moves() || e.Op == commit.Upstream || e.IsNote() || !f.inScope(e, t):
		return false
	case e.Op == commit.Flush:
		return e.Flushes(f.database)
	case int(e.DB) != f.database || e.Op == commit.Restate || e.Op == commit.RenamedValue || e.Op == commit.Library:
		return false
	case e.Op == commit.Forgotten:
		return true
	case f.Match != nil && !f.Match(e.Key):
		return false
	case e.Op == commit.Forget:
		return !f.filter.Excludes(e.Key)
	}
	return f.filter.Shows(f.database, e.Key, t)
}

func (f *feedReader) event(e *commit.Effect, chunk *commit.Reader, t int64) history.Event {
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
		event.Kind = kv.Kind(e.Kind)
		switch {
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
func (f *feedReader) fetch(ctx context.Context, event *history.Event) error {
	if event.Kind != kv.String {
		return nil
	}
	past := keyspace.NewReplay(kv.ReplayOptions{})
	defer past.Close()
	err := (&pointInTime{ctx: ctx, readHandle: f.readHandle, time: event.Updated}).Load(past, f.database, event.Key)
	value := past.Entry(f.database, event.Key).Value
	if f.bytes += len(value); err == nil && f.bytes > f.maxBytes() {
		return storage.ErrPageTooLarge
	}
	event.Value = bytes.Clone(value)
	return err
}
