package persistence

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
)

// Repair makes a damaged data folder open again, and then checks it. It deletes
// nothing: what it takes out goes to the folder set-aside.
//
// Damage after the newest sound snapshot ends the log there, so the data is as
// it was at some moment. Damage before it costs only the history up to the next
// sound snapshot. If no snapshot and log reach the newest snapshot's time, that
// snapshot's sound lines are kept. No version is ever handed out again.
func Repair(dir string) (storage.Report, error) { return repair(machine.Real(), dir) }

func repair(m *machine.Machine, dir string) (storage.Report, error) {
	report, err := inspect(m, dir, (*inspection).check)
	if err != nil || len(report.Damage) == 0 {
		return report, err
	}
	return inspect(m, dir, (*inspection).mendSnapshots, (*inspection).mendLog, (*inspection).mendHistory, (*inspection).mendInheritances, (*inspection).check)
}

// markLost has the next start resume above the ceilings. It comes before any
// step that loses commits.
func (in *inspection) markLost() error {
	if in.state.unknown {
		return nil // which has the same effect
	}
	in.state.Lost = true
	sf, err := in.openState(in.state)
	if err != nil {
		return err
	}
	return sf.file.Close()
}

func (in *inspection) setAside(f *file, why string) error {
	name, err := in.folder.setAside(f)
	if err == nil {
		in.Note("moved %s to %s: %s", f.name, name, why)
	}
	return err
}

// mendSnapshots leaves only sound snapshots, and at least one.
func (in *inspection) mendSnapshots() error {
	var sound []*file
	damaged := make(map[*file]*storage.DamageError)
	for _, f := range in.snapshots {
		err := f.verifySnapshot()
		if damage, ok := errors.AsType[*storage.DamageError](err); ok {
			damaged[f] = damage
		} else if sound = append(sound, f); err != nil {
			return err
		}
	}
	if len(in.snapshots) == 0 {
		return in.startAfresh()
	}
	if newest := last(in.snapshots); damaged[newest] != nil {
		reached, err := in.reaches(sound, newest.time)
		if err == nil && !reached {
			delete(damaged, newest)
			err = in.salvage(newest)
		}
		if err != nil {
			return err
		}
	}
	for _, f := range in.snapshots {
		if damage := damaged[f]; damage != nil {
			if err := in.setAside(f, damage.Finding()); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *file) verifySnapshot() error {
	defer f.close()
	if err := f.readHeader(); err != nil {
		return err
	}
	return f.scanLines(func(line *snapshot.Line) error {
		if line.Type == snapshot.KeyLine {
			if err := line.Entry.Check(); err != nil {
				return f.folder.damage(f.name, line.Offset, err.Error())
			}
		}
		return nil
	})
}

// reaches reports whether the log runs unbroken from the last of the sound
// snapshots to the segment that starts at t.
func (in *inspection) reaches(sound []*file, t int64) (bool, error) {
	if len(sound) == 0 || !startsAt(in.segments, last(sound).time) || !startsAt(in.segments, t) {
		return false, nil
	}
	segments := from(in.segments, last(sound).time)
	s, err := in.surveyLog(segments, 0)
	return s.rupture == nil || segments[s.rupture.segment].time >= t, err
}

// startAfresh puts an empty snapshot under a log that has none.
func (in *inspection) startAfresh() error {
	h := snapshot.Header{Time: max(in.state.TimeCeiling, 1), Salvaged: true}
	if len(in.segments) > 0 {
		h.Time = in.segments[0].time
	}
	if err := in.markLost(); err != nil {
		return err
	}
	f, err := in.writeSnapshot(h, false, func(*snapshotWriter) error { return nil })
	in.Note("wrote an empty %s: there was no snapshot, so only keys that the log holds whole remain", f.name)
	return err
}

// salvage replaces a damaged snapshot with its sound lines.
func (in *inspection) salvage(f *file) error {
	if err := in.markLost(); err != nil {
		return err
	}
	copyName, err := in.copyAside(f, 0)
	if err != nil {
		return err
	}
	f.close()
	data, err := in.dir.Open(copyName, false)
	if err != nil {
		return err
	}
	h := f.snapshot // zero if that line is damaged too
	h.Time, h.Salvaged, h.Logged = f.time, true, false
	var skipped int
	_, err = in.writeSnapshot(h, false, func(w *snapshotWriter) (err error) {
		skipped, err = (&snapshot.Reader{File: data, Size: f.size.Load()}).Salvage(func(line *snapshot.Line) error {
			switch {
			case line.Type == snapshot.GraveLine:
				return w.grave(line.Grave)
			case line.Type == snapshot.RangesLine:
				return w.lines.Ranges(line.Ranges)
			case line.Type == snapshot.LibraryLine:
				return w.lines.Library(line.Library.Name, line.Library.Code)
			case line.Type == snapshot.KeyLine && line.Entry.Check() == nil:
				return w.entry(&line.Entry)
			}
			return nil
		})
		return err
	})
	in.Note("copied %s to %s and kept its sound lines; lost %d damaged lines, and any that were cut off", f.name, copyName, skipped)
	if err := errors.Join(err, data.Close(), ignoreMissing(in.dir.Remove(f.indexName()))); err != nil {
		return err
	}
	// No log leads to it, so what came before is no longer part of the history.
	return in.setAsideBefore(f.time, "it comes before a damaged snapshot")
}

// mendLog ends the log at the first damage after the newest snapshot.
func (in *inspection) mendLog() error {
	newest := last(in.snapshots)
	if err := newest.readHeader(); err != nil {
		return err
	}
	tail := from(in.segments, newest.time)
	r, err := in.tailRupture(newest, tail)
	if r == nil || err != nil {
		return err
	}
	if err := in.markLost(); err != nil {
		return err
	}
	var kept []*file
	var aside []string
	if len(tail) > 0 {
		if kept, aside, err = in.cutLog(tail, r); err != nil {
			return err
		}
	}
	end := time.Unix(0, max(r.whole.Time, newest.time)).UTC().Format(history.TimeLayout)
	in.Note("%s; the data is now as it was at %s, and what followed is in: %s", r.Finding(), end, strings.Join(aside, ", "))
	if len(kept) > 0 {
		return nil
	}
	var prev *file
	if earlier := between(in.segments, 0, newest.time); len(earlier) > 0 {
		prev = last(earlier)
	}
	f, err := in.createSegment(newest.time, prev)
	if err != nil {
		return err
	}
	return errors.Join(f.sync(), in.dir.Sync(""))
}

// tailRupture returns where the log after a snapshot can no longer be replayed.
func (in *inspection) tailRupture(base *file, tail []*file) (*rupture, error) {
	if !startsAt(tail, base.time) {
		if len(tail) == 0 && !base.snapshot.Logged && !in.state.Logged {
			return nil, nil
		}
		return &rupture{DamageError: in.damage(segmentName(base.time), 0, "the file is missing")}, nil
	}
	s, err := in.surveyLog(tail, 0)
	return s.rupture, err
}

// mendHistory moves the horizon past any damage before the newest snapshot.
func (in *inspection) mendHistory() error {
	for {
		v, err := in.view(in.state)
		if err != nil {
			return err
		}
		s, err := in.surveyLog(v.segments, 0)
		if s.rupture == nil || err != nil {
			return err
		}
		later := from(v.snapshots, v.segments[s.rupture.segment].time+1)
		if len(later) == 0 {
			return s.rupture.DamageError // mendLog has left none there
		}
		in.Note("%s; history now starts at %s", s.rupture.Finding(), time.Unix(0, later[0].time).UTC().Format(history.TimeLayout))
		if err := in.setAsideBefore(later[0].time, "it comes before that"); err != nil {
			return err
		}
	}
}

// setAsideBefore takes out every file before a time but the last saved snapshot.
func (in *inspection) setAsideBefore(t int64, why string) error {
	var saved *file
	for _, f := range in.snapshots {
		if f.snapshot.Explicit {
			saved = f
		}
	}
	old := view{snapshots: between(in.snapshots, 0, t), segments: between(in.segments, 0, t)}
	for _, f := range old.files() {
		if f == saved {
			continue
		}
		if err := in.setAside(f, why); err != nil {
			return err
		}
	}
	in.segments = from(in.segments, t)
	in.snapshots = slices.DeleteFunc(in.snapshots, func(f *file) bool { return f.time < t && f != saved })
	return nil
}
