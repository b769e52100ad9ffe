package datadir

import (
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
)

// Extend returns a set that has older files, which end at its horizon, before its own. It is for
// reading only.
//
// The older files may reach back before imports whose files the folder has removed. imported must
// return the files of such an import.
func (set *FileSet) Extend(older *FileSet, imported func(commit.RangeState) *FileSet) *FileSet {
	long := &FileSet{
		Snapshots: slices.Concat(older.Snapshots, set.Snapshots),
		Segments:  slices.Concat(older.Segments, set.Segments),
	}
	if set.RangeStates == nil {
		return long
	}
	for _, in := range set.Imported {
		copied := *in
		long.Imported = append(long.Imported, &copied)
	}
	for state := range set.RangeStates.Moved() {
		listed := slices.ContainsFunc(long.Imported, func(in *ImportedHistory) bool { return in.Origin == state.Origin })
		if !listed && state.Imported() && state.ImportedAt > long.Horizon() {
			long.Imported = append(long.Imported, &ImportedHistory{FileSet: *imported(state), Origin: state.Origin})
		}
	}
	long.SetRangeStates(set.RangeStates)
	return long
}

// StartsEmpty reports whether nothing had ever been written before the horizon.
func (set *FileSet) StartsEmpty() bool { return set.Snapshots[0].isEmptyStore() }

// GapHistory returns an imported history from start on of which every read fails with err.
func (d *RemoteDir) GapHistory(o commit.Origin, start int64, err error) *FileSet {
	snap, log := d.Gap(start, err), d.Gap(start, err)
	snap.Name, snap.IsSnapshot = snapshotName(start), true
	snap.Origin, log.Origin = o, o
	return &FileSet{Snapshots: []*File{snap}, Segments: []*File{log}}
}

// An Extender returns a folder's files, and before them those of its backup that a read between two
// times needs. A time of 0 is the backup's horizon.
type Extender func(local *FileSet, from, to int64) (*FileSet, error)

// IsOwn reports whether a set from ForKey has the key's history in one of the shard's own files,
// from the file's start.
func (set *FileSet) IsOwn(f *File) bool {
	return f.Origin == (commit.Origin{}) && f.Time >= set.ownSince
}
