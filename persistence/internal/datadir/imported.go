package datadir

import (
	"io"
	"iter"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
)

// A range of slots that came from another shard brought its past in files of its own. The
// range's history is those files, and then the shard's own files from the import on:
//
//	imported  snapshot ── segment ── snapshot ── segment ┐ Until
//	                                                     ▼ ImportedAt
//	own       snapshot ── segment ───────────────── seg┄┄ment ── snapshot ── segment…
//
// Whatever the own files say of the range before the import, including flushes, is not part of
// its history. Once the own horizon has passed the import, the imported files are removed. A
// range that moves again takes both runs along, joined as one, so it never has more than two.

// An ImportedHistory is the files that one part of an import brought. Like the FileSet that
// lists it, it never changes.
type ImportedHistory struct {
	FileSet
	Origin commit.Origin
	// Ranges are those that have not been removed since. If there are none, the two times are
	// 0, and the files are kept only for a recovery that replays the import.
	Ranges     slot.Set
	Until      int64 // the end of the imported log
	ImportedAt int64 // the time of the import's commit in the own log
}

func (in *ImportedHistory) setRanges(states *commit.RangeStates) {
	in.Ranges = states.Where(func(p *commit.RangeState) bool { return p.Imported() && p.Origin == in.Origin })
	in.ImportedAt, in.Until = 0, 0
	for r := range in.Ranges.Each() {
		in.ImportedAt, in.Until = states[r].ImportedAt, states[r].Until
	}
}

// SetRangeStates records the state of each range in a FileSet that is not shared yet.
func (set *FileSet) SetRangeStates(states *commit.RangeStates) {
	set.RangeStates = states
	set.MovedAt, set.LastMove = states.Latest()
	for _, in := range set.Imported {
		in.setRanges(states)
	}
}

// ImportsOf yields each imported history that holds the past of some of the ranges, together
// with those ranges.
func (set *FileSet) ImportsOf(ranges slot.Set) iter.Seq2[*ImportedHistory, slot.Set] {
	return func(yield func(*ImportedHistory, slot.Set) bool) {
		for _, in := range set.Imported {
			if some := in.Ranges.Intersect(ranges); !some.Empty() && in.ImportedAt > set.Horizon() && !yield(in, some) {
				return
			}
		}
	}
}

// Needs reports whether a read or a recovery can still reach an imported history.
func (set *FileSet) Needs(in *ImportedHistory) bool {
	if in.Ranges.Empty() {
		return set.MovedAt > set.Horizon()
	}
	return in.ImportedAt > set.Horizon()
}

// ForKey returns the history of one key, as one run of files.
func (set *FileSet) ForKey(key []byte) *FileSet {
	if set.RangeStates == nil {
		return set
	}
	r := slot.RangeOf(key)
	for in := range set.ImportsOf(slot.Set{}.With(r)) {
		return set.JoinedWith(in)
	}
	return &FileSet{Snapshots: set.Snapshots, Segments: set.Segments, Saved: set.Saved, ownSince: set.RangeStates[r].Since()}
}

// JoinedWith returns an imported history followed by the own files since its import. If in is
// nil it returns the set itself.
func (set *FileSet) JoinedWith(in *ImportedHistory) *FileSet {
	if in == nil {
		return set
	}
	return &FileSet{
		Snapshots: slices.Concat(in.Snapshots, From(set.Snapshots, in.ImportedAt)),
		Segments:  slices.Concat(in.Segments, set.Segments[len(UpTo(set.Segments, in.ImportedAt))-1:]),
		Saved:     set.Saved, ownSince: in.ImportedAt, importedSegments: len(in.Segments),
	}
}

// Hides reports whether a set from ForKey must ignore what a file says of the key at time t,
// because the key's range has been removed or imported since.
func (set *FileSet) Hides(f *File, t int64) bool {
	return t < set.ownSince && f.Origin == (commit.Origin{})
}

// SegmentsBefore returns how many segments start before t. The own segment that records the
// import counts as starting at the import.
func (set *FileSet) SegmentsBefore(t int64) int {
	if set.importedSegments > 0 && t <= set.ownSince {
		return len(Between(set.Segments[:set.importedSegments], 0, t))
	}
	return set.importedSegments + len(Between(set.Segments[set.importedSegments:], 0, t))
}

// Owns reports whether what the own files say of a key at time t is part of its history.
func (set *FileSet) Owns(key []byte, t int64) bool {
	return t >= set.MovedAt || t >= set.RangeStates[slot.RangeOf(key)].Since()
}

// HorizonOf returns the earliest time at which all of the ranges can be read. A shard that has
// trimmed nothing was empty before it was created, so its own start limits no imported past.
func (set *FileSet) HorizonOf(ranges slot.Set) (horizon int64) {
	if set.RangeStates == nil {
		return set.Horizon()
	}
	own := ranges.Minus(set.RangeStates.Where((*commit.RangeState).Removed))
	for in, some := range set.ImportsOf(ranges) {
		horizon, own = max(horizon, in.Horizon()), own.Minus(some)
	}
	if horizon == 0 || !own.Empty() && !set.Snapshots[0].isEmptyStore() {
		horizon = max(horizon, set.Horizon())
	}
	return horizon
}

// Earliest returns the earliest time at which any range can be read.
func (set *FileSet) Earliest() int64 {
	t := int64(math.MaxInt64)
	for in := range set.ImportsOf(slot.Every()) {
		t = min(t, in.Horizon())
	}
	return min(t, set.Horizon())
}

// isEmptyStore reports whether a snapshot is of a store that had never held anything.
func (f *File) isEmptyStore() bool {
	empty := snapshot.NewWriter(io.Discard, f.SnapshotHeader)
	return f.SnapshotHeader.MaxRemoved == 0 && !f.SnapshotHeader.Salvaged && empty.Finish() == nil && empty.Offset() == f.Size()
}
