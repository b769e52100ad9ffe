package remote

import (
	"cmp"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

var errLeftOut = errors.New("the read went beyond the times that it asked the backup for")

// A join puts the files of a lineage before those of a folder. It makes Files only from the
// snapshot before a read's first time to the snapshot after its last. A gap stands for the rest,
// as it does for log that the backup lacks.
//
//	spans   snapshot ── snapshot ── seg ── snapshot ── seg ──┤  ├ snapshot ── seg┄┄ment
//	read                           from  to                                      │
//	joined              snapshot ── seg ── snapshot ── gap ──────────────────────┴ folder
type join struct {
	session *session
	dir     *datadir.RemoteDir
	local   *datadir.FileSet
	spans   []manifest.Span // those that start before the folder's horizon
}

// files is a datadir.Extender. It makes no request.
func (j *join) files(first, last int64) (*datadir.FileSet, error) {
	horizon := j.local.Horizon()
	if len(j.spans) == 0 || first > horizon {
		return j.local, nil
	}
	first = max(first, j.spans[0].From)
	i := slices.IndexFunc(j.spans, func(s manifest.Span) bool { return s.To >= first })
	switch {
	case i < 0 && first == horizon:
		return j.local, nil
	case i < 0:
		return nil, j.gapAfter(len(j.spans) - 1)
	case first < j.spans[i].From:
		return nil, j.gapAfter(i - 1)
	}
	// A snapshot at the very time would hide who made the commit at that time.
	start, stop := j.spans[i].Since(first-1).From, min(j.snapshotFrom(max(first, last)), horizon)
	older := new(datadir.FileSet)
	for ; i < len(j.spans) && j.spans[i].From <= stop; i++ {
		s := j.spans[i]
		older.Snapshots = j.appendFiles(older.Snapshots, between(s.Snapshots, start, min(stop+1, horizon)), horizon)
		older.Segments = j.appendFiles(older.Segments, between(s.Segments, start, stop), horizon)
		if s.To < stop {
			older.Segments = append(older.Segments, j.dir.Gap(s.To, j.gapAfter(i)))
		}
	}
	if stop < horizon {
		older.Segments = append(older.Segments, j.dir.Gap(stop, errLeftOut))
	}
	return j.local.Extend(older, func(state commit.RangeState) *datadir.FileSet { return j.imported(state, start) }), nil
}

// gapAfter describes the gap that follows span i.
func (j *join) gapAfter(i int) error {
	return &history.GapError{From: j.spans[i].To, To: j.snapshotFrom(j.spans[i].To + 1)}
}

// snapshotFrom returns the time of the first snapshot at or after t, or else the folder's horizon.
func (j *join) snapshotFrom(t int64) int64 {
	for _, s := range j.spans {
		if later := between(s.Snapshots, t, j.local.Horizon()); len(later) > 0 {
			return later[0].Time
		}
	}
	return j.local.Horizon()
}

// appendFiles makes a File of each entry. Segments are cut at a time, unless they end sooner.
func (j *join) appendFiles(files []*datadir.File, entries []manifest.Entry, cut int64) []*datadir.File {
	for _, e := range entries {
		e.Cut = min(cmp.Or(e.Cut, cut), cut)
		files = append(files, j.dir.File(j.session.fetcher().Describe(e)))
	}
	return files
}

// imported returns the files that an import brought. If the backup lacks them, the imported keys
// have a gap from start to the next snapshot.
func (j *join) imported(state commit.RangeState, start int64) *datadir.FileSet {
	set := new(datadir.FileSet)
	for _, s := range j.spans {
		for i, e := range s.Imported {
			switch {
			case e.Origin != state.Origin:
			case e.IsSnapshot:
				set.Snapshots = j.appendFiles(set.Snapshots, s.Imported[i:i+1], state.Until)
			default:
				set.Segments = j.appendFiles(set.Segments, s.Imported[i:i+1], state.Until)
			}
		}
	}
	if len(set.Snapshots) == 0 || len(set.Segments) == 0 {
		return j.dir.GapHistory(state.Origin, start, &history.GapError{From: j.spans[0].From, To: j.snapshotFrom(state.ImportedAt)})
	}
	return set
}
