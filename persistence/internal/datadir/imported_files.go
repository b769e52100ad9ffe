package datadir

import (
	"context"
	"math"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// OpenImported checks the headers and links of one origin's files. The last file must be an
// empty segment that starts at until, so that none can be lost or cut short unnoticed. Pass 0
// for until if it is not known.
func (d *Dir) OpenImported(inv *Inventory, o commit.Origin, until int64) (*FileSet, error) {
	inv = inv.Of(o)
	if len(inv.Snapshots) == 0 || len(inv.Segments) == 0 || until != 0 && Last(inv.Segments).Time != until {
		return nil, d.Damage(originPrefix(o)+SegmentName(until), 0, "it, or the snapshot that belongs with it, is missing")
	}
	if newest := Last(inv.Snapshots); !StartsAt(inv.Segments, newest.Time) {
		return nil, d.Damage(originPrefix(o)+SegmentName(newest.Time), 0, "the file is missing")
	}
	set, err := inv.FileSet(State{})
	if err != nil {
		return nil, err
	}
	s, err := d.ScanLog(set.Segments, math.MaxInt64)
	if s.Corruption != nil {
		err = s.Corruption.DamageError
	}
	return set, err
}

// HasImport reports whether the folder has all the files of an import.
func (d *Dir) HasImport(a *commit.SlotImport) (bool, error) {
	inv, err := d.Inventory()
	for part := 0; part < len(a.Parts) && err == nil; part++ {
		_, err = d.OpenImported(inv, a.Origin(part), a.Until)
	}
	if IsDamage(err) {
		return false, nil
	}
	return err == nil, err
}

// PlayImport passes to take the keys that each part of an import brought.
func (d *Dir) PlayImport(a *commit.SlotImport, take func(*keyspace.Replay)) error {
	inv, err := d.Inventory()
	if err != nil {
		return err
	}
	defer inv.Close()
	for part := range a.Parts {
		set, err := d.OpenImported(inv, a.Origin(part), a.Until)
		if err != nil {
			return err
		}
		p := Playback{Into: keyspace.NewReplay(kv.ReplayOptions{})}
		if err = p.Play(context.Background(), set, a.Until); err == nil {
			take(p.Into)
		}
		p.Into.Close()
		for _, f := range set.Files() {
			f.DropCache()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// FindImported opens the imported histories that states calls for and set does not have yet.
// It also returns those of their files that were being removed when the process ended.
func (d *Dir) FindImported(inv *Inventory, set *FileSet, states *commit.RangeStates) (found []*ImportedHistory, leftovers []*File, err error) {
	next := set.Clone()
	next.SetRangeStates(states)
	for state := range states.Moved() {
		if state.Imported() {
			inv.Of(state.Origin) // lists the origin even if it has no files, so that their loss is reported
		}
	}
	for _, o := range inv.Origins() {
		if o.Move <= set.LastMove || o.Move > next.LastMove {
			continue
		}
		in, files := &ImportedHistory{Origin: o}, inv.Of(o).Files()
		in.setRanges(states)
		if next.Needs(in) {
			opened, err := d.OpenImported(inv, o, in.Until)
			switch {
			case err == nil:
				in.FileSet = *opened
				files = opened.Without(files)
				found = append(found, in)
			case !in.Ranges.Empty() || !IsDamage(err):
				return nil, nil, err
			}
		}
		leftovers = append(leftovers, files...)
	}
	return found, leftovers, nil
}

// RemoveImportsAfter durably removes the files of every move with a higher number than last.
func (d *Dir) RemoveImportsAfter(last int64) error {
	infos, err := d.fs.List()
	if err != nil {
		return err
	}
	for _, info := range infos {
		if o, _ := cutOrigin(info.Name); o.Move > last {
			if err := ignoreMissing(d.fs.Remove(info.Name)); err != nil {
				return err
			}
		}
	}
	return d.Sync()
}

// An ImportFile writes the files of an import, one at a time. They mean nothing until a commit
// names them, so they need no temporary names. The zero value is closed.
type ImportFile struct{ streamFile }

// CreateSnapshot opens a new snapshot of an origin.
func (f *ImportFile) CreateSnapshot(d *Dir, o commit.Origin, t int64) error {
	return f.create(d, originPrefix(o)+snapshotName(t))
}

// CreateSegment opens a new segment of an origin.
func (f *ImportFile) CreateSegment(d *Dir, o commit.Origin, start int64) error {
	return f.create(d, originPrefix(o)+SegmentName(start))
}
