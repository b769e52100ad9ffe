package check

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Repair makes a damaged data folder open again, and then checks it.
func Repair(m machine.Machine, path string) (storage.Report, error) {
	report, err := Check(m, path)
	if err != nil || len(report.Damage) == 0 {
		return report, err
	}
	return inspect(m, path,
		(*inspection).repairSnapshots,
		(*inspection).repairLog,
		(*inspection).repairHistory,
		(*inspection).repairImports,
		(*inspection).check,
	)
}

// markLost has the next start resume above the reserved time and version. It must come before
// any step that loses commits.
func (in *inspection) markLost() error {
	if in.state.Unknown {
		return nil // an unknown state has the same effect
	}
	in.state.Lost = true
	file := datadir.NewStateFile(in.dir)
	if err := file.Open(in.state); err != nil {
		return err
	}
	return file.Close()
}

func (in *inspection) setAside(f *datadir.File, why string) error {
	name, err := in.dir.SetAside(f)
	if err == nil {
		in.report.Note("moved %s to %s: %s", f.Name, name, why)
	}
	return err
}

// repairSnapshots leaves only sound snapshots, and at least one.
func (in *inspection) repairSnapshots() error {
	var sound []*datadir.File
	damaged := make(map[*datadir.File]*storage.DamageError)
	for _, f := range in.inv.Snapshots {
		err := f.VerifySnapshot()
		if damage, ok := errors.AsType[*storage.DamageError](err); ok {
			damaged[f] = damage
			continue
		}
		if err != nil {
			return err
		}
		sound = append(sound, f)
	}
	if len(in.inv.Snapshots) == 0 {
		return in.writeEmptySnapshot()
	}
	if newest := datadir.Last(in.inv.Snapshots); damaged[newest] != nil {
		reached, err := in.reaches(sound, newest.Time)
		if err == nil && !reached {
			delete(damaged, newest)
			err = in.salvage(newest)
		}
		if err != nil {
			return err
		}
	}
	for _, f := range in.inv.Snapshots {
		if damage := damaged[f]; damage != nil {
			if err := in.setAside(f, damage.Finding()); err != nil {
				return err
			}
		}
	}
	return nil
}

// reaches reports whether the log runs unbroken from the last of the sound
// snapshots to the segment that starts at t.
func (in *inspection) reaches(sound []*datadir.File, t int64) (bool, error) {
	if len(sound) == 0 || !datadir.StartsAt(in.inv.Segments, datadir.Last(sound).Time) || !datadir.StartsAt(in.inv.Segments, t) {
		return false, nil
	}
	segments := datadir.From(in.inv.Segments, datadir.Last(sound).Time)
	s, err := in.dir.ScanLog(segments, 0)
	return s.Corruption == nil || segments[s.Corruption.Segment].Time >= t, err
}

// writeEmptySnapshot gives a log that has no snapshot an empty one to start from.
func (in *inspection) writeEmptySnapshot() error {
	h := snapshot.Header{Time: max(in.state.ReservedTime, 1), Salvaged: true}
	if len(in.inv.Segments) > 0 {
		h.Time = in.inv.Segments[0].Time
	}
	if err := in.markLost(); err != nil {
		return err
	}
	f, err := in.dir.WriteSnapshot(h, false, func(*datadir.SnapshotWriter) error { return nil })
	in.report.Note("wrote an empty %s: there was no snapshot, so only keys that the log holds whole remain", f.Name)
	return err
}

// salvage replaces a damaged snapshot with its sound lines.
func (in *inspection) salvage(f *datadir.File) error {
	if err := in.markLost(); err != nil {
		return err
	}
	aside, err := in.dir.CopyAside(f, 0)
	if err != nil {
		return err
	}
	f.Close()
	defer aside.Close()
	lines, err := aside.Lines()
	if err != nil && !datadir.IsDamage(err) { // a compressed file that has lost its list of blocks has no lines
		return err
	}
	h := f.SnapshotHeader // zero if the header line is damaged too
	h.Time, h.Salvaged, h.Logged = f.Time, true, false
	var skipped int
	_, err = in.dir.WriteSnapshot(h, false, func(w *datadir.SnapshotWriter) (err error) {
		skipped, err = lines.Salvage(func(line *snapshot.Line) error {
			switch {
			case line.Type == snapshot.RemovedLine:
				return w.RemovedKey(line.Removed)
			case line.Type == snapshot.RangesLine:
				return w.Lines.Ranges(line.Ranges)
			case line.Type == snapshot.UpstreamLine:
				line.Upstream.Position = kv.Position{}
				return w.Lines.Upstream(&line.Upstream)
			case line.Type == snapshot.LibraryLine:
				return w.Lines.Library(line.Library.Name, line.Library.Code)
			case line.Type == snapshot.KeyLine && line.Entry.Check() == nil:
				return w.Entry(&line.Entry)
			}
			return nil
		})
		return err
	})
	in.report.Note("copied %s to %s and kept its sound lines; lost %d damaged lines, and any that were cut off", f.Name, aside.Name, skipped)
	if err := errors.Join(err, f.RemoveIndex()); err != nil {
		return err
	}
	if f.IsCompressed {
		if err := errors.Join(in.dir.Remove(f.Name), in.dir.Sync()); err != nil {
			return err
		}
	}
	// No log leads up to the salvaged snapshot, so what came before it is no longer part of the history.
	return in.setAsideBefore(f.Time, "it comes before a damaged snapshot")
}

// repairLog ends the log at the first damage after the newest snapshot.
func (in *inspection) repairLog() error {
	newest := datadir.Last(in.inv.Snapshots)
	if err := newest.ReadHeader(); err != nil {
		return err
	}
	tail := datadir.From(in.inv.Segments, newest.Time)
	r, err := in.tailCorruption(newest, tail)
	if r == nil || err != nil {
		return err
	}
	if err := in.markLost(); err != nil {
		return err
	}
	var kept []*datadir.File
	var aside []string
	if len(tail) > 0 {
		if kept, aside, err = in.dir.CutLog(tail, r); err != nil {
			return err
		}
	}
	end := time.Unix(0, max(r.Whole.Time, newest.Time)).UTC().Format(history.TimeLayout)
	in.report.Note("%s; the data is now as it was at %s, and what followed is in: %s", r.Finding(), end, strings.Join(aside, ", "))
	if len(kept) > 0 {
		return nil
	}
	var prev *datadir.File
	if earlier := datadir.Between(in.inv.Segments, 0, newest.Time); len(earlier) > 0 {
		prev = datadir.Last(earlier)
	}
	f, err := in.dir.CreateSegment(newest.Time, prev)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), in.dir.Sync())
}

// tailCorruption returns the first place where the log after a snapshot cannot be replayed, or nil.
func (in *inspection) tailCorruption(base *datadir.File, tail []*datadir.File) (*datadir.Corruption, error) {
	if !datadir.StartsAt(tail, base.Time) {
		if len(tail) == 0 && !base.SnapshotHeader.Logged && !in.state.Logged {
			return nil, nil
		}
		return &datadir.Corruption{DamageError: in.dir.Damage(datadir.SegmentName(base.Time), 0, "the file is missing")}, nil
	}
	s, err := in.dir.ScanLog(tail, 0)
	return s.Corruption, err
}

// repairHistory moves the horizon past any damage before the newest snapshot.
func (in *inspection) repairHistory() error {
	for {
		set, err := in.inv.FileSet(in.state)
		if err != nil {
			return err
		}
		s, err := in.dir.ScanLog(set.Segments, 0)
		if s.Corruption == nil || err != nil {
			return err
		}
		later := datadir.From(set.Snapshots, set.Segments[s.Corruption.Segment].Time+1)
		if len(later) == 0 {
			return s.Corruption.DamageError // unexpected: repairLog has removed all damage after the newest snapshot
		}
		in.report.Note("%s; history now starts at %s", s.Corruption.Finding(), time.Unix(0, later[0].Time).UTC().Format(history.TimeLayout))
		if err := in.setAsideBefore(later[0].Time, "it comes before that"); err != nil {
			return err
		}
	}
}

// setAsideBefore sets aside every file before a time, except the last explicit snapshot.
func (in *inspection) setAsideBefore(t int64, why string) error {
	var saved *datadir.File
	for _, f := range in.inv.Snapshots {
		if f.SnapshotHeader.Explicit {
			saved = f
		}
	}
	old := datadir.FileSet{Snapshots: datadir.Between(in.inv.Snapshots, 0, t), Segments: datadir.Between(in.inv.Segments, 0, t)}
	for _, f := range old.Files() {
		if f == saved {
			continue
		}
		if err := in.setAside(f, why); err != nil {
			return err
		}
	}
	in.inv.Segments = datadir.From(in.inv.Segments, t)
	in.inv.Snapshots = slices.DeleteFunc(in.inv.Snapshots, func(f *datadir.File) bool { return f.Time < t && f != saved })
	return nil
}
