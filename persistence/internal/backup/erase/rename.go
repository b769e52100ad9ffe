package erase

import (
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/remote"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/query"
	"github.com/yoredb/yore/store/keyspace"
)

// A folder keeps the value of a Rename whose source it erases by logging it again, as a RenamedValue.
// That is not enough for a backup: it has Renames that the folder has trimmed or never had, and a
// restore may end before the RenamedValue. So there the Rename becomes a Put.

// A valueFinder reads the values of Renames from a backup.
type valueFinder struct {
	ctx      context.Context
	manifest *manifest.Manifest
	keys     forget.Keys // their files may lack any part of their past
	fetcher  remote.Fetcher
	dir      *datadir.RemoteDir
	files    map[manifest.Entry]*datadir.File
}

func newValueFinder(ctx context.Context, b *manifest.Bucket, m *manifest.Manifest, keys forget.Keys) *valueFinder {
	return &valueFinder{
		ctx:      ctx,
		manifest: m,
		keys:     keys,
		fetcher:  newFetcher(ctx, b),
		dir:      datadir.NewRemoteDir(b.Store().String(), nil, nil),
		files:    make(map[manifest.Entry]*datadir.File),
	}
}

// value returns the whole value of a Rename in one of a run's segments, or nil if the backup has lost it.
//
// It prefers a RenamedValue. If there is one, the folder may have erased some of the source's
// past before that was shipped.
func (v *valueFinder) value(run *manifest.Run, r datadir.Rename) ([]byte, error) {
	unnamed := r.WithoutSource()
	for _, other := range slices.Backward(v.manifest.Runs) {
		later := v.logFrom(other, r.Time)
		if len(later.Segments) == 0 {
			continue
		}
		if whole, err := v.read(datadir.Rename{Effect: &unnamed, Files: later, Segment: later.Segments[0], Time: r.Time}, later); whole != nil || err != nil {
			return whole, err
		}
	}
	if _, _, named := r.Source(); !named {
		return nil, nil
	}
	for _, r.Files = range v.histories(run, r.Time) {
		r.Segment = datadir.Last(r.Files.Segments)
		if whole, err := v.read(r, v.logFrom(run, 0)); whole != nil || err != nil {
			return whole, err
		}
	}
	return nil, nil
}

func (v *valueFinder) read(r datadir.Rename, later *datadir.FileSet) ([]byte, error) {
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	switch err := query.ReadRenameIn(v.ctx, r, later, v.keys, one); {
	case errors.Is(err, kv.ErrNoValue):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return append([]byte{}, one.Entry(int(r.DB), r.Key).Value...), nil
}

// logFrom returns a run's own segments that reach a time, with no snapshot to read from.
func (v *valueFinder) logFrom(run *manifest.Run, t int64) *datadir.FileSet {
	set := &datadir.FileSet{Snapshots: []*datadir.File{{IsSnapshot: true}}}
	for _, f := range run.Own() {
		if !f.IsSnapshot && f.End() >= t {
			set.Segments = append(set.Segments, v.open(manifest.Entry{File: f})...)
		}
	}
	return set
}

// histories returns the sets of files that a key's past up to time t may be in. Each ends in the
// run's segment for that time. In any set but the right one, the key is absent until it is written whole.
func (v *valueFinder) histories(run *manifest.Run, t int64) (sets []*datadir.FileSet) {
	spans := v.manifest.Lineage(run)
	i := slices.IndexFunc(spans, func(s manifest.Span) bool { return s.From < t && t <= s.To })
	if i < 0 {
		return nil
	}
	span := spans[i].Since(t - 1).Until(t)
	if span.Segments[len(span.Segments)-1].Run != run {
		return nil // nothing can be restored from that segment
	}
	own := &datadir.FileSet{Snapshots: v.open(span.Snapshots[0]), Segments: v.open(span.Segments...)}
	var imports []*datadir.ImportedHistory
	for _, e := range span.Imported {
		if len(imports) == 0 || imports[0].Origin != e.Origin {
			imports = slices.Insert(imports, 0, &datadir.ImportedHistory{Origin: e.Origin, ImportedAt: e.ImportedAt})
		}
		if in := imports[0]; e.IsSnapshot {
			in.Snapshots = append(in.Snapshots, v.open(e)...)
		} else {
			in.Segments = append(in.Segments, v.open(e)...)
		}
	}
	for _, in := range imports { // the newest first, since a range may have left and come back
		sets = append(sets, own.JoinedWith(in))
	}
	return append(sets, own)
}

func (v *valueFinder) open(entries ...manifest.Entry) (files []*datadir.File) {
	for _, e := range entries {
		if e.Run = nil; v.files[e] == nil {
			v.files[e] = v.dir.File(v.fetcher.Describe(e))
		}
		files = append(files, v.files[e])
	}
	return files
}
