package ship

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// retentionSteps is how many snapshots a quiet store ships within the retention, so that the
	// backup's horizon can advance.
	retentionSteps = 8
	// unlimitedStep is the time between those snapshots if the retention has no limit.
	unlimitedStep = 30 * 24 * time.Hour
)

// A task is files that enter the manifest in one edit.
type task struct {
	files      []*datadir.File
	importedAt int64
	// replaces is the entry that the only file takes the place of, or nil.
	replaces *manifest.File
	// indexOnly says that the entry has the file's bytes already.
	indexOnly bool
	blanked   manifest.Interval // see blanked.go
}

// A chooser finds the most urgent task. It remembers nothing, so after a failure or a restart
// the choice follows from the folder and the manifest alone.
type chooser struct {
	datadir.ReadHandle
	*view
	session   *session
	live      *manifest.Span // nil if the log still needs a snapshot
	now       int64
	retention time.Duration
	// essential limits the choice to what a restore of the last commit, or of the last SAVE, needs.
	essential    bool
	uploading    int64 // the time of the snapshot whose upload has begun, or 0
	verbatim     map[*datadir.File]bool
	blankedUntil int64 // see Config.BlankedUntil
}

// choose returns nil if there is nothing to do.
func (c *chooser) choose(ctx context.Context) (*task, error) {
	from := c.session.start
	if c.live != nil {
		from = c.live.From
	}
	if t, err := c.importAfter(ctx, from); t != nil || err != nil {
		return t, err
	}
	if f := c.snapshot(); f != nil {
		return &task{files: []*datadir.File{f}}, nil
	}
	if c.essential {
		return nil, nil
	}
	if t := c.improvement(); t != nil {
		return t, nil
	}
	return c.backfill(ctx)
}

func (c *chooser) importAfter(ctx context.Context, t int64) (*task, error) {
	in, at, err := c.session.missingImport(ctx, c.ReadHandle, c.view, t)
	if in == nil {
		return nil, err
	}
	return &task{files: in.Files(), importedAt: at}, nil
}

// snapshot returns the oldest new snapshot that is worth its upload, or nil.
func (c *chooser) snapshot() *datadir.File {
	var base int64 // the time of the newest snapshot in the bucket
	if c.live != nil {
		base = c.live.Snapshots[len(c.live.Snapshots)-1].Time
	}
	for _, f := range c.Files.Files() {
		if !f.IsSnapshot || f.Time < base || f.Time == base && !f.SnapshotHeader.Salvaged || c.run.File(f.Name) != nil || !c.mayShip(f.Time) {
			continue
		}
		if c.run.File(datadir.SegmentName(f.Time)) != nil && c.isWorthShipping(f, base) {
			return f
		}
	}
	return nil
}

func (c *chooser) isWorthShipping(f *datadir.File, base int64) bool {
	switch {
	case c.live == nil:
		return f.Time >= c.run.Start
	case f.SnapshotHeader.Explicit || f.SnapshotHeader.Salvaged:
		return true
	case c.essential:
		return false
	case f.Time == c.uploading, f.Time-base >= c.step(), f == c.Files.Newest() && c.now-base >= c.step():
		return true
	}
	var log int64
	for _, e := range slices.Backward(c.live.Segments) {
		if e.Time < base {
			break
		}
		if e.Time < f.Time {
			log += e.Size
		}
	}
	return log >= f.Size()
}

// step returns the longest time between two snapshots in the bucket, if anything changes.
func (c *chooser) step() int64 { return int64(cmp.Or(c.retention/retentionSteps, unlimitedStep)) }

// improvement finds a file in the bucket that the folder now has an index or a compressed copy of.
func (c *chooser) improvement() *task {
	removedAt := c.Files.RangeStates.LastRemoval()
	for _, f := range slices.Backward(c.Files.AllFiles()) {
		e := c.run.File(f.Name)
		if e == nil || e.Erased || !e.IsSnapshot && !e.Sealed || e.Size != f.Size() || e.SegmentHeader != f.SegmentHeader {
			continue
		}
		u := c.session.uploads[f]
		needsIndex := len(e.Index) == 0 && f.HasIndex() && (u == nil || !u.badIndex)
		t := &task{files: []*datadir.File{f}, importedAt: e.ImportedAt, replaces: e}
		switch {
		case needsIndex && c.verbatim[f] && e.IsCompressed == f.IsCompressed:
			t.indexOnly = true
			return t
		case max(f.Time, e.ImportedAt) < removedAt: // the folder erases slots that have left, and the backup keeps them
		case needsIndex && (f.IsCompressed || !e.IsCompressed), f.IsCompressed && !e.IsCompressed:
			return t
		}
	}
	return nil
}

// backfill extends the backup into the history that the folder had before the run began, by
// one snapshot and its log.
func (c *chooser) backfill(ctx context.Context) (*task, error) {
	cutoff := int64(math.MinInt64)
	if c.retention > 0 {
		cutoff = c.now - int64(c.retention)
	}
	if c.live == nil || c.live.From <= cutoff || c.live.Snapshots[0].Run.ID != c.run.ID {
		return nil, nil
	}
	var floor int64
	switch c.run.Kind {
	case manifest.Continued, manifest.Branched:
		floor = c.run.Start
	case manifest.AfterGap:
		if len(c.spans) > 1 {
			floor = c.spans[len(c.spans)-2].To + 1
		}
	}
	until := c.live.From
	var snapshot *datadir.File
	var log []*datadir.File
	for _, snapshot = range slices.Backward(datadir.Between(c.Files.Snapshots, floor, until)) {
		log = datadir.Between(c.Files.Segments, snapshot.Time, until)
		var size int64
		for _, f := range log {
			size += f.Size()
		}
		if size >= snapshot.Size() || until-snapshot.Time >= c.step() || snapshot.Time <= cutoff || snapshot.SnapshotHeader.Explicit {
			break
		}
	}
	if snapshot == nil || c.run.File(snapshot.Name) != nil || !c.mayShip(snapshot.Time) {
		return nil, nil
	}
	if t, err := c.importAfter(ctx, snapshot.Time); t != nil || err != nil {
		return t, err
	}
	log = slices.DeleteFunc(slices.Clone(log), func(f *datadir.File) bool { return c.run.File(f.Name) != nil })
	return &task{files: append(log, snapshot)}, nil
}
