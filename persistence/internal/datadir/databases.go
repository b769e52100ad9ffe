package datadir

import (
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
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
