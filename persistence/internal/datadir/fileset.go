package datadir

import (
	"cmp"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
)

// A FileSet is the files that make up the history at one time. Once it is in a Catalog it
// never changes, and while anyone holds it none of its files is closed or removed.
type FileSet struct {
	// Snapshots are those that the past can be read from, oldest first. The first is the
	// horizon, and the last is where recovery starts. There is always at least one.
	Snapshots []*File
	// Segments run without a gap from the horizon on.
	Segments []*File
	// Saved is the last explicit snapshot, or nil. It may be older than the horizon.
	Saved *File

	// These are set once any range of slots has moved in or out: see imported.go.
	RangeStates *commit.RangeStates
	MovedAt     int64 // the time of the last import or removal
	LastMove    int64 // the number of the last move that was imported
	Imported    []*ImportedHistory

	// These are set by ForKey and JoinedWith.
	ownSince         int64 // the shard's own files count only from this time on
	importedSegments int   // how many of the first Segments are imported

	// These are guarded by Catalog.mu.
	readers int
	dropped []*File // the files that the next FileSet no longer has, oldest first
}

// Horizon returns the time of the oldest snapshot.
func (set *FileSet) Horizon() int64 { return set.Snapshots[0].Time }

// Newest returns the newest snapshot.
func (set *FileSet) Newest() *File { return Last(set.Snapshots) }

// Files returns the shard's own files, oldest first, and each snapshot before its segment.
func (set *FileSet) Files() []*File {
	files := slices.Concat(set.Snapshots, set.Segments)
	if set.Saved != nil && !slices.Contains(set.Snapshots, set.Saved) {
		files = append([]*File{set.Saved}, files...)
	}
	slices.SortStableFunc(files, func(a, b *File) int { return cmp.Compare(a.Time, b.Time) })
	return files
}

// AllFiles returns the own files and then the imported ones. They are removed in that order,
// so imported files outlast the log that records their import.
func (set *FileSet) AllFiles() []*File {
	files := set.Files()
	for _, in := range set.Imported {
		files = append(files, in.Files()...)
	}
	return files
}

// Compressible returns the files that are waiting to be compressed, oldest first, if the folder's
// format allows it. The newest snapshot and the log after it stay plain, so that start-up is
// quick, and so does the saved snapshot, which people copy.
func (set *FileSet) Compressible() []*File {
	var files []*File
	for _, in := range set.Imported {
		files = append(files, in.Files()...)
	}
	files = append(files, Between(set.Files(), 0, set.Newest().Time)...)
	return slices.DeleteFunc(files, func(f *File) bool { return f.IsCompressed || f == set.Saved || f.damaged.Load() })
}

// Clone returns a copy that may be changed.
func (set *FileSet) Clone() *FileSet {
	next := &FileSet{Snapshots: slices.Clone(set.Snapshots), Segments: slices.Clone(set.Segments), Saved: set.Saved}
	next.RangeStates = set.RangeStates
	next.MovedAt, next.LastMove = set.MovedAt, set.LastMove
	for _, in := range set.Imported {
		copied := *in
		copied.FileSet = *in.Clone()
		next.Imported = append(next.Imported, &copied)
	}
	return next
}

// Without filters files in place, keeping those that the set does not list.
func (set *FileSet) Without(files []*File) []*File {
	kept := make(map[*File]bool)
	for _, f := range set.AllFiles() {
		kept[f] = true
	}
	return slices.DeleteFunc(files, func(f *File) bool { return kept[f] })
}

// ClampTime turns 0 into the horizon of all slots, and refuses any other time before it.
func (set *FileSet) ClampTime(t int64) (int64, error) {
	return ClampTime(t, set.HorizonOf(slot.Every()))
}

// ClampTime turns 0 into the horizon, and refuses any other time before it.
func ClampTime(t, horizon int64) (int64, error) {
	if t != 0 && t < horizon {
		return 0, &history.TooOldError{Horizon: horizon}
	}
	return max(t, horizon), nil
}
