package query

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
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A shard's feed is the changes to the ranges that it has now, wherever they were made. Before
// an import, that means several logs, which are merged by time. Commits that have the same time
// in several logs are read as one: first each one's first chunk, then each one's second, and so
// on. That way a cursor keeps the meaning that it had on the shard that gave it out.

// A feedScope is the ranges that a feed takes from one log.
type feedScope struct {
	ranges slot.Set
	in     *datadir.ImportedHistory // nil for the shard's own log
}

// askedRanges returns the ranges that a feed asks for.
func askedRanges(set *datadir.FileSet, feed *history.Feed) (asked slot.Set, err error) {
	if feed.Slots == "" {
		return slot.Every(), nil
	}
	if err := asked.UnmarshalText([]byte(feed.Slots)); err != nil || set.RangeStates == nil {
		return asked, err
	}
	if gone := asked.Intersect(set.RangeStates.Where((*commit.RangeState).Removed)); !gone.Empty() {
		return asked, fmt.Errorf("the slots %s have left this shard", gone)
	}
	return asked, nil
}

// covered returns the ranges to which a commit at time t in the current log applies.
func (f *feedReader) covered(t int64) slot.Set {
	if f.scope.in != nil || t >= f.Files.MovedAt {
		return f.scope.ranges
	}
	return f.scope.ranges.Minus(f.Files.RangeStates.Where(func(p *commit.RangeState) bool { return t < p.Since() }))
}

// inScope reports whether an effect at time t is on a range that the feed takes from its log.
func (f *feedReader) inScope(e *commit.Effect, t int64) bool {
	own := f.scope.in == nil
	if own && t >= f.Files.MovedAt && f.Slots == "" {
		return true
	}
	r, known := e.Range()
	if !known {
		return !f.covered(t).Empty()
	}
	return f.scope.ranges.Has(r) && (!own || t >= f.Files.MovedAt || t >= f.Files.RangeStates[r].Since())
}

// flushed returns Event.Slots for a flush at time t.
func (f *feedReader) flushed(t int64) string {
	if f.Files.RangeStates == nil {
		return ""
	}
	covered := f.covered(t)
	if f.asked.Minus(covered).Minus(f.Files.RangeStates.Where((*commit.RangeState).Removed)).Empty() {
		return ""
	}
	return covered.String()
}

// A feedSource is one of the logs of a merged feed.
type feedSource struct {
	feedScope
	at   history.Cursor // just before the frame
	next func() (*datadir.File, segment.Frame, bool)
	stop func()
	err  error

	file  *datadir.File // nil at the end
	frame segment.Frame
}

func (t *feedSource) advance() { t.file, t.frame, _ = t.next() }

// chunk returns the frame's position among the chunks of its commit, from 0.
func (t *feedSource) chunk() int64 {
	if t.at.Time == t.frame.Time {
		return t.at.Chunks
	}
	return 0
}

func (t *feedSource) compare(u *feedSource) int {
	return cmp.Or(cmp.Compare(t.frame.Time, u.frame.Time), cmp.Compare(t.chunk(), u.chunk()))
}

func (t *feedSource) origin() (o commit.Origin) {
	if t.in != nil {
		o = t.in.Origin
	}
	return o
}

// fill reads a page from a cursor on, and moves the cursor past it.
func (f *feedReader) fill(ctx context.Context, at *history.Cursor) (more bool, err error) {
	var scopes []feedScope
	own, start := f.asked, int64(math.MaxInt64)
	for in, ranges := range f.Files.ImportsOf(f.asked) {
		own = own.Minus(ranges)
		start = min(start, in.ImportedAt)
		if at.Time <= in.Until {
			scopes = append(scopes, feedScope{ranges, in})
		}
	}
	ownAt := *at
	if own.Empty() && at.Time < start && start <= f.End {
		ownAt = history.Cursor{Time: start}
	}
	if len(scopes) > 0 {
		return f.merge(ctx, at, ownAt, append(scopes, feedScope{ranges: f.asked}))
	}
	*at = ownAt
	f.scope = feedScope{ranges: f.asked}
	err = f.Files.Walk(ctx, at, f.End, func(file *datadir.File, frame segment.Frame) error {
		more = f.full(at.Chunks > 0)
		if more {
			return datadir.ErrStop
		}
		return f.take(ctx, file, frame)
	})
	return more, err
}

// merge is fill for several logs. ownAt is where the shard's own log is read from.
func (f *feedReader) merge(ctx context.Context, at *history.Cursor, ownAt history.Cursor, scopes []feedScope) (more bool, err error) {
	logs := make([]*feedSource, len(scopes))
	for i, sc := range scopes {
		t := &feedSource{feedScope: sc, at: *at}
		set, end := f.Files, f.End
		if sc.in != nil {
			set, end = &sc.in.FileSet, min(end, sc.in.Until)
		} else {
			t.at = ownAt
		}
		t.at.Offset = 0 // the cursor's offset may be into a different log
		f.reader.bookmarks.recall(bookmarkKey{t.origin(), f.asked, at.Time, at.Chunks}, &t.at)
		t.next, t.stop = iter.Pull2(func(yield func(*datadir.File, segment.Frame) bool) {
			t.err = set.Walk(ctx, &t.at, end, func(file *datadir.File, frame segment.Frame) error {
				if !yield(file, frame) {
					return datadir.ErrStop
				}
				return nil
			})
		})
		defer t.stop()
		t.advance()
		logs[i] = t
	}
	for {
		var first []*feedSource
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
			*at = history.Cursor{Time: max(at.Time, f.End), Offset: logs[len(logs)-1].at.Offset}
			return false, nil
		}
		if f.full(at.Chunks > 0) {
			break
		}
		*at = history.Cursor{Time: first[0].frame.Time}
		for _, t := range first {
			f.scope = t.feedScope
			if t.frame.Kind == segment.Part {
				at.Chunks = t.chunk() + 1
			}
			if err := f.take(ctx, t.file, t.frame); err != nil {
				return false, err
			}
			t.advance()
		}
	}
	for _, t := range logs {
		f.reader.bookmarks.keep(bookmarkKey{t.origin(), f.asked, at.Time, at.Chunks}, t.at)
	}
	return true, nil
}

// maxBookmarks is how many bookmarks are kept before all are dropped.
const maxBookmarks = 4096

// A bookmarkKey names one log of a merged feed, and a cursor of that feed.
type bookmarkKey struct {
	origin       commit.Origin
	asked        slot.Set
	time, chunks int64
}

// bookmarks remember where each log stood when a page ended. A cursor has room for only one
// offset, so without them each page would search the other logs' segments from the start.
type bookmarks struct {
	mu sync.Mutex
	at map[bookmarkKey]history.Cursor
}

func (b *bookmarks) keep(name bookmarkKey, at history.Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.at == nil || len(b.at) >= maxBookmarks {
		b.at = make(map[bookmarkKey]history.Cursor)
	}
	b.at[name] = at
}

func (b *bookmarks) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.at = nil
}

func (b *bookmarks) recall(name bookmarkKey, at *history.Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if kept, ok := b.at[name]; ok {
		*at = kept
	}
}
