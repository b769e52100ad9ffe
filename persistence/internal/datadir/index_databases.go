package datadir

import (
	"context"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/persistence/internal/summary"
)

// MayChange reports whether a segment may hold a write to a database, or a flush of it, after a
// time. It does not read the segment, so it says yes if there is no index in memory and no summary.
// It may overlook forgotten and excluded keys.
func (f *File) MayChange(db int, after int64) bool {
	f.mu.Lock()
	inMemory := f.recent != nil
	changed := inMemory && f.recent.changedAt[classOf(uint16(db))] > after
	f.mu.Unlock()
	if inMemory {
		return changed
	}
	s := f.readSummary()
	return s == nil || s.Detail == summary.Nothing || slices.ContainsFunc(s.Groups, func(g summary.Group) bool {
		return (int(g.DB) == db || g.DB == commit.AllDatabases) && g.Last > after
	})
}

// MayChange is File.MayChange for all the segments that hold the commits after from and up to end.
func (set *FileSet) MayChange(db int, from, end int64) bool {
	first := max(len(UpTo(set.Segments, from))-1, 0)
	return slices.ContainsFunc(Between(set.Segments[first:], 0, end), func(f *File) bool { return f.MayChange(db, from) })
}

// MayHold reports whether a database may have had a key at any time after from and up to end. Unlike
// MayChange, it is false for an empty database that was flushed. It may overlook the same keys.
func (set *FileSet) MayHold(ctx context.Context, db int, from, end int64) (bool, error) {
	snapshots := UpTo(set.Snapshots, from)
	if len(snapshots) == 0 || set.RangeStates != nil || Last(snapshots).IsRemote() {
		return true, nil
	}
	snap := Last(snapshots)
	if slices.ContainsFunc(Between(set.Segments, snap.Time, max(from, end)), func(f *File) bool { return f.mayWrite(db) }) {
		return true, nil
	}
	held, err := snap.databases(ctx)
	return held[db], err
}

// mayWrite reports whether a segment may hold a write to a key of a database.
func (f *File) mayWrite(db int) bool {
	f.mu.Lock()
	inMemory := f.recent != nil
	written := inMemory && f.recent.written&(1<<classOf(uint16(db))) != 0
	f.mu.Unlock()
	if inMemory {
		return written
	}
	s := f.readSummary()
	return s == nil || s.Detail == summary.Nothing || slices.ContainsFunc(s.Groups, func(g summary.Group) bool { return int(g.DB) == db })
}

// databases returns those in which a snapshot has keys. Only the first call reads the file.
func (f *File) databases(ctx context.Context) (map[int]bool, error) {
	if held := f.held.Load(); held != nil {
		return *held, nil
	}
	lines, err := f.Lines()
	if err != nil {
		return nil, err
	}
	held, slice, n := make(map[int]bool), sched.For(ctx), 0
	pause := func() error {
		slice.Yield()
		return ctx.Err()
	}
	lines.Pace(pause)
	err = lines.Scan(func(line *snapshot.Line) error {
		if line.Type == snapshot.KeyLine {
			held[line.Entry.DB] = true
		}
		if n++; n%YieldEvery == 0 {
			return pause()
		}
		return nil
	})
	if err != nil {
		return nil, f.Locate(err)
	}
	f.held.Store(&held)
	return held, nil
}
