package erase

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Folder erases the keys that wait to be erased in a backup from a folder that has just been restored
// from it. m is the manifest that the files were downloaded by. It also gives their values to the
// Renames whose RenamedValue the restore has cut off. It can be repeated after a crash.
func Folder(ctx context.Context, dir *datadir.Dir, b *manifest.Bucket, m *manifest.Manifest) error {
	newest, err := b.Load(ctx)
	if err != nil {
		return err
	}
	keys := keysOf(slices.Concat(m.Forgets, newest.Forgets))
	if err := inlineInFolder(ctx, dir, newValueFinder(ctx, b, m, keys)); err != nil || len(keys) == 0 {
		return err
	}
	inv, err := dir.Inventory()
	if err != nil {
		return err
	}
	files := inv.Files()
	for _, origin := range inv.Origins() {
		files = append(files, inv.Of(origin).Files()...)
	}
	for _, f := range files {
		if err := errors.Join(eraseInFolder(f, keys), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func eraseInFolder(f *datadir.File, keys forget.Keys) error {
	defer f.Close()
	if err := f.ReadHeader(); err != nil || isEmptySegment(f) {
		return err
	}
	held, err := keys.AreIn(f)
	if held && err == nil {
		_, err = keys.Erase(f, func() {})
	}
	return err
}

// isEmptySegment is true of the segment that the log will go on in, which must get no index.
func isEmptySegment(f *datadir.File) bool { return !f.IsSnapshot && f.Size() == segment.HeaderSize }

func inlineInFolder(ctx context.Context, dir *datadir.Dir, values *valueFinder) error {
	inv, err := dir.Inventory()
	if err != nil {
		return err
	}
	defer inv.Close()
	cut := lastCut(values.manifest, datadir.Last(inv.Segments).Time)
	if cut == 0 && len(values.keys) == 0 {
		return nil
	}
	for i, f := range inv.Segments {
		if err := f.ReadHeader(); err != nil {
			return err
		}
		if i > 0 {
			if err := f.LinkTo(inv.Segments[i-1]); err != nil {
				return err
			}
		}
		fresh, err := inlineInSegment(ctx, f, f.Time < cut, values)
		if f.Close(); err != nil {
			return err
		}
		if fresh != nil {
			fresh.Close()
			inv.Segments[i] = fresh
		}
	}
	return nil
}

// lastCut returns the latest time at which a folder that ends at end may leave out log that the
// backup has, or 0 if there is none.
func lastCut(m *manifest.Manifest, end int64) (cut int64) {
	for _, r := range m.Runs {
		if r.End() > end {
			return end
		}
		if r.Kind == manifest.Branched {
			cut = max(cut, r.Start)
		}
	}
	return cut
}

// inlineInSegment is [datadir.File.InlineRenames] for the Renames from the keys. If unnamed is set, it is
// also for those whose source is erased already.
func inlineInSegment(ctx context.Context, f *datadir.File, unnamed bool, values *valueFinder) (*datadir.File, error) {
	if isEmptySegment(f) {
		return nil, nil
	}
	wanted := func(t int64, e *commit.Effect) bool {
		_, _, named := e.Source()
		return e.Op == commit.Rename && !named && unnamed || values.keys.Strand(t, e)
	}
	found, err := values.keys.StrandAnyIn(f)
	if unnamed && !found && err == nil {
		alone := datadir.FileSet{Segments: []*datadir.File{f}}
		err = alone.WalkEffects(ctx, &history.Cursor{Time: f.Time}, math.MaxInt64, func(t int64, e *commit.Effect) error {
			if found = wanted(t, e); found {
				return datadir.ErrStop
			}
			return nil
		})
	}
	run := runOf(values.manifest, f)
	if !found || err != nil || run == nil {
		return nil, err
	}
	return f.InlineRenames(func(r datadir.Rename) ([]byte, error) {
		if !wanted(r.Time, r.Effect) {
			return nil, nil
		}
		return values.value(run, r)
	})
}

// runOf returns the newest run that has a segment of the folder, or nil.
func runOf(m *manifest.Manifest, f *datadir.File) *manifest.Run {
	for _, r := range slices.Backward(m.Runs) {
		if entry := r.File(f.Name); entry != nil && entry.SegmentHeader.Salt == f.SegmentHeader.Salt && entry.Size >= f.Size() {
			return r
		}
	}
	return nil
}
