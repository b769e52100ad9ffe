package query

import (
	"context"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/persistence/internal/summary"
)

// maxForgottenLookups is how many unerased keys are worth looking up in each segment's index.
const maxForgottenLookups = 1000

// Activity counts the writes to a database in a window of time, and returns the busiest groups.
func (q *Reader) Activity(ctx context.Context, database int, req history.Activity) (rows []history.ActivityRow, err error) {
	q.reach(req.To)
	err = q.readSpan(ctx, database, span{req.From, req.To}, wideRead, func(r readHandle) (err error) {
		req := req
		if req.From, err = r.Files.ClampTime(req.From); err != nil {
			return err
		}
		if req.To, err = r.Files.ClampTime(req.To); err != nil || req.From >= req.To {
			return err
		}
		c := activityCounter{ctx: ctx, readHandle: r, selection: newSelection(database, &req), filter: q.filter()}
		c.forgets, c.forgotten = q.Forgotten.Count(), q.Forgotten.All()
		rows, err = rank(&req, rowTableMemory, func(t *rowTable) error {
			c.rowTable = t
			return c.countAll()
		})
		return err
	})
	return rows, err
}

// An activityCounter adds the selected writes to a rowTable. It takes them from each segment's summary
// where that gives the same answer as the segment would, and otherwise from the segment.
type activityCounter struct {
	ctx context.Context
	readHandle
	selection
	filter    forget.HistoryFilter
	forgotten map[forget.Key]int64 // the keys that a summary may still count
	forgets   uint64               // forget.Set.Count, from before anything was read
	rowTable  *rowTable

	in      *datadir.ImportedHistory // the log that is being counted; nil for the shard's own
	flushes []flush                  // the database's flushes in the segment that is being counted
	write   summary.Write
}

func (c *activityCounter) countAll() error {
	for in := range c.Files.ImportsOf(slot.Every()) {
		if err := c.countLog(in, min(c.To, c.End, in.Until)); err != nil {
			return err
		}
	}
	return c.countLog(nil, min(c.To, c.End))
}

// log returns the files of the log that is being counted.
func (c *activityCounter) log() *datadir.FileSet {
	if c.in != nil {
		return &c.in.FileSet
	}
	return c.Files
}

// owns reports whether what the log says of a key at time t is part of this shard's history.
func (c *activityCounter) owns(key []byte, t int64) bool {
	if c.in != nil {
		return c.in.Ranges.HasKey(key)
	}
	return c.Files.Owns(key, t)
}

// ownedThroughout returns the ranges whose keys owns accepts at every time in a segment.
func (c *activityCounter) ownedThroughout(f *datadir.File) slot.Set {
	switch {
	case c.in != nil:
		return c.in.Ranges
	case f.Time >= c.Files.MovedAt:
		return slot.Every()
	}
	return c.Files.RangeStates.Where(func(p *commit.RangeState) bool { return p.Since() <= f.Time })
}

// countLog counts one log, up to and including the commit at end.
func (c *activityCounter) countLog(in *datadir.ImportedHistory, end int64) error {
	c.in, c.flushes = in, nil
	flushed := flushReplay{activityCounter: c}
	defer flushed.close()
	segments := c.log().Segments
	for i, f := range segments {
		// An imported log ends with a sealed segment, and the shard's own with one that grows.
		until, sealed := end, in != nil && end == in.Until
		if i+1 < len(segments) && segments[i+1].Time <= end {
			until, sealed = segments[i+1].Time, true
		}
		if until <= max(c.From, f.Time) {
			continue
		}
		if err := c.countSegment(f, until, sealed && f.Time >= c.From); err != nil {
			return err
		}
		if err := flushed.count(); err != nil {
			return err
		}
	}
	return nil
}

// countSegment counts a segment up to a time. whole says that all of it is in the window.
func (c *activityCounter) countSegment(f *datadir.File, until int64, whole bool) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	if whole && c.Readable == nil && !c.mayHoldForgotten(f) {
		s, err := f.Summary(c.ctx)
		if err != nil {
			return err
		}
		if s != nil && s.Ranges.Minus(c.ownedThroughout(f)).Empty() {
			if picked, exact := c.pickGroups(s); exact {
				return c.countSummary(f, s, picked)
			}
		}
	}
	if !f.MayChange(c.database, c.From) {
		return nil
	}
	return c.scan(history.Cursor{Time: max(c.From, f.Time)}, until, func(w *summary.Write) {
		if w.Cause == summary.Flushed {
			c.noteFlush(w)
		} else if row := c.rowOf(w); row != nil {
			c.rowTable.addAt(row, w.Time, 1, w.Deleted)
		}
	})
}

// mayHoldForgotten reports whether a segment may have a key that is waiting to be erased.
func (c *activityCounter) mayHoldForgotten(f *datadir.File) bool {
	if len(c.forgotten) > maxForgottenLookups {
		return true
	}
	var block index.Block
	for key, until := range c.forgotten {
		if key.DB != c.database || until <= f.Time {
			continue
		}
		offset, err := f.Search(f.KeyHash(uint16(key.DB), []byte(key.Name)), 0, index.MaxOffset, forward, &block)
		if offset != index.None || err != nil {
			return true
		}
	}
	return false
}

// countSummary counts the picked groups of a segment. It reads only the parts that hold a selected
// flush, or that lie in more than one bucket.
func (c *activityCounter) countSummary(f *datadir.File, s *summary.Summary, picked []bool) error {
	rows := make([]*history.ActivityRow, len(s.Groups))
	for i, g := range s.Groups {
		if picked[i] && g.Cause != summary.Flushed {
			rows[i] = c.rowTable.row(c.nameOf([]byte(g.Client), []byte(g.Command), []byte(g.Prefix)))
			c.rowTable.addTotals(rows[i], g.Writes, g.Deletes, g.First, g.Last)
		}
	}
	start := history.Cursor{Time: f.Time}
	for _, part := range s.Parts {
		bucket := c.rowTable.bucketOf(part.First)
		counted := func(n summary.Count) bool { return rows[n.Group] != nil }
		flushes := func(n summary.Count) bool { return picked[n.Group] && s.Groups[n.Group].Cause == summary.Flushed }
		if slices.ContainsFunc(part.Counts, flushes) || bucket != c.rowTable.bucketOf(part.Last) && slices.ContainsFunc(part.Counts, counted) {
			if err := c.scan(start, part.Last, c.placeInBucket); err != nil {
				return err
			}
		} else {
			for _, n := range part.Counts {
				c.rowTable.addToBucket(rows[n.Group], bucket, n.Writes)
			}
		}
		start = history.Cursor{Time: part.Last, Offset: part.Offset}
	}
	return nil
}

// placeInBucket takes a write that the totals of its row have already.
func (c *activityCounter) placeInBucket(w *summary.Write) {
	if w.Cause == summary.Flushed {
		c.noteFlush(w)
	} else {
		c.rowTable.addToBucket(c.rowOf(w), c.rowTable.bucketOf(w.Time), 1)
	}
}

// scan passes to visit every write after a cursor, up to and including the commit at end.
func (c *activityCounter) scan(at history.Cursor, end int64, visit func(*summary.Write)) error {
	return c.log().Walk(c.ctx, &at, end, func(f *datadir.File, frame segment.Frame) error {
		if err := summary.EachWrite(frame.Time, frame.Payload, &c.write, visit); err != nil {
			return f.Damage(frame.Offset, err.Error())
		}
		return nil
	})
}

// rowOf returns the row of a write to a key, or nil if the write is not to be counted.
func (c *activityCounter) rowOf(w *summary.Write) *history.ActivityRow {
	if !c.picksWriter(w.DB, w.Cause, w.Client, w.Command) || !c.picksKey(w.Key) || !c.owns(w.Key, w.Time) || !c.filter.Shows(c.database, w.Key, w.Time) {
		return nil
	}
	return c.rowTable.row(c.nameOf(w.Client, w.Command, w.Key))
}
