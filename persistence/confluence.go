package persistence

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"sync"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A shard's feed is the changes of the ranges that it has now, wherever they were made.
// Before an arrival that means several logs, merged by time. Commits of the same time are
// read as one, chunk beside chunk, so a cursor means in each log what it meant where it
// was given.

// A scope is the ranges that a feed takes from one log.
type scope struct {
	ranges slot.Set
	in     *inheritance // nil for the own log
}

// askedOf returns the ranges that a feed asks for.
func (v *view) askedOf(feed *history.Feed) (asked slot.Set, err error) {
	if feed.Slots == "" {
		return slot.Every(), nil
	}
	if err := asked.UnmarshalText([]byte(feed.Slots)); err != nil || v.places == nil {
		return asked, err
	}
	if gone := asked.Intersect(v.places.Where((*commit.RangeState).Removed)); !gone.Empty() {
		return asked, fmt.Errorf("the slots %s have left this shard", gone)
	}
	return asked, nil
}

// covered returns the ranges whose history has what the log being read says at time t.
func (f *feeder) covered(t int64) slot.Set {
	if f.scope.in != nil || t >= f.view.movedAt {
		return f.scope.ranges
	}
	return f.scope.ranges.Minus(f.view.places.Where(func(p *commit.RangeState) bool { return t < p.Since() }))
}

// inScope reports whether an effect at time t is on a range that the feed takes from its log.
func (f *feeder) inScope(e *commit.Effect, t int64) bool {
	own := f.scope.in == nil
	if own && t >= f.view.movedAt && f.Slots == "" {
		return true
	}
	r, known := e.Range()
	if !known {
		return !f.covered(t).Empty()
	}
	return f.scope.ranges.Has(r) && (!own || t >= f.view.movedAt || t >= f.view.places[r].Since())
}

// flushed returns Event.Slots for a flush at time t.
func (f *feeder) flushed(t int64) string {
	if f.view.places == nil {
		return ""
	}
	covered := f.covered(t)
	if f.asked.Minus(covered).Minus(f.view.places.Where((*commit.RangeState).Removed)).Empty() {
		return ""
	}
	return covered.String()
}

// A tributary is one log of a merge.
type tributary struct {
	scope
	at   history.Cursor // just before the frame
	next func() (*file, segment.Frame, bool)
	stop func()
	err  error

	file  *file // nil at the end
	frame segment.Frame
}

func (t *tributary) advance() { t.file, t.frame, _ = t.next() }

// chunk returns which of its commit's chunks the frame is.
func (t *tributary) chunk() int64 {
	if t.at.Time == t.frame.Time {
		return t.at.Chunks
	}
	return 0
}

func (t *tributary) compare(u *tributary) int {
	return cmp.Or(cmp.Compare(t.frame.Time, u.frame.Time), cmp.Compare(t.chunk(), u.chunk()))
}

func (t *tributary) origin() (o commit.Origin) {
	if t.in != nil {
		o = t.in.origin
	}
	return o
}

// fill reads a page from a cursor on, and moves the cursor past it.
func (f *feeder) fill(ctx context.Context, at *history.Cursor) (more bool, err error) {
	var scopes []scope
	own, start := f.asked, int64(math.MaxInt64)
	for in, ranges := range f.view.heirs(f.asked) {
		if own, start = own.Minus(ranges), min(start, in.arrived); at.Time <= in.until {
			scopes = append(scopes, scope{ranges, in})
		}
	}
	ownAt := *at
	if own.Empty() && at.Time < start && start <= f.end {
		ownAt = history.Cursor{Time: start}
	}
	if len(scopes) > 0 {
		return f.merge(ctx, at, ownAt, append(scopes, scope{ranges: f.asked}))
	}
	*at, f.scope = ownAt, scope{ranges: f.asked}
	err = f.view.walk(ctx, at, f.end, func(file *file, frame segment.Frame) error {
		if more = f.full(at.Chunks > 0); more {
			return errEnough
		}
		return f.take(ctx, file, frame)
	})
	return more, err
}

func (f *feeder) merge(ctx context.Context, at *history.Cursor, ownAt history.Cursor, scopes []scope) (more bool, err error) {
	logs := make([]*tributary, len(scopes))
	for i, sc := range scopes {
		t := &tributary{scope: sc, at: *at}
		v, end := f.view, f.end
		if sc.in != nil {
			v, end = &sc.in.view, min(end, sc.in.until)
		} else {
			t.at = ownAt
		}
		t.at.Offset = 0 // it is another log's
		f.db.moves.bookmarks.recall(bookmark{t.origin(), f.asked, at.Time, at.Chunks}, &t.at)
		t.next, t.stop = iter.Pull2(func(yield func(*file, segment.Frame) bool) {
			t.err = v.walk(ctx, &t.at, end, func(file *file, frame segment.Frame) error {
				if !yield(file, frame) {
					return errEnough
				}
				return nil
			})
		})
		defer t.stop()
		t.advance()
		logs[i] = t
	}
	for {
		var first []*tributary
		for _, t := range logs {
			switch {
			case t.err != nil:
				return false, t.err
			case t.file == nil:
			case len(first) == 0 || t.compare(first[0]) < 0:
				first = append(first[:0], t)
			case t.compare(first[0]) == 0:
				first = append(first, t)
			}
		}
		if len(first) == 0 {
			*at = history.Cursor{Time: max(at.Time, f.end), Offset: logs[len(logs)-1].at.Offset}
			return false, nil
		}
		if f.full(at.Chunks > 0) {
			break
		}
		*at = history.Cursor{Time: first[0].frame.Time}
		for _, t := range first {
			if f.scope = t.scope; t.frame.Kind == segment.Part {
				at.Chunks = t.chunk() + 1
			}
			if err := f.take(ctx, t.file, t.frame); err != nil {
				return false, err
			}
			t.advance()
		}
	}
	for _, t := range logs {
		f.db.moves.bookmarks.keep(bookmark{t.origin(), f.asked, at.Time, at.Chunks}, t.at)
	}
	return true, nil
}

// maxBookmarks is how many are kept before all are dropped.
const maxBookmarks = 4096

// A bookmark names a log and a cursor of a merged feed.
type bookmark struct {
	origin       commit.Origin
	asked        slot.Set
	time, chunks int64
}

// bookmarks say where each log stood when a page ended. A cursor has room for one
// offset, and without theirs each page would search the logs' segments from the start.
type bookmarks struct {
	mu sync.Mutex
	at map[bookmark]history.Cursor
}

func (b *bookmarks) keep(name bookmark, at history.Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.at == nil || len(b.at) >= maxBookmarks {
		b.at = make(map[bookmark]history.Cursor)
	}
	b.at[name] = at
}

func (b *bookmarks) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.at = nil
}

func (b *bookmarks) recall(name bookmark, at *history.Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if kept, ok := b.at[name]; ok {
		*at = kept
	}
}
