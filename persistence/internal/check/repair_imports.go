package check

import (
	"context"
	"errors"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A loggedImport is an import of slots, and the place in the log where its commit starts.
type loggedImport struct {
	*commit.SlotImport
	time   int64
	file   *datadir.File
	offset int64
}

// repairImports runs after repairHistory, so the shard's own files are sound. A damaged imported
// history is set aside up to a sound snapshot: one of its own, or else the shard's next snapshot.
// If there is neither, the log is cut just before the import.
func (in *inspection) repairImports() error {
	set, err := in.inv.FileSet(in.state)
	if err != nil {
		return err
	}
	s, err := in.dir.ScanLog(set.Segments, set.Newest().Time)
	if err != nil {
		return err
	}
	var imports []loggedImport
	var e commit.Effect
	err = set.Walk(context.Background(), &history.Cursor{Time: set.Horizon()}, max(s.End, set.Newest().Time), func(f *datadir.File, frame segment.Frame) error {
		return f.EachEffect(frame, &e, func(*commit.Reader) error {
			if e.Op == commit.ImportSlots { // which is the first effect of its commit
				imports = append(imports, loggedImport{e.SlotImport(), frame.Time, f, frame.Offset})
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	for _, a := range imports {
		if cut, err := in.repairImport(set, a); cut || err != nil {
			return err
		}
	}
	// The remaining imported files belong to imports from before the horizon. Files of a pending
	// import are skipped, because they may be unfinished.
	states, _, err := set.Newest().RangeStates()
	_, lastMove := states.Latest()
	for _, o := range in.inv.Origins() {
		if err == nil && o.Move <= lastMove && (len(imports) == 0 || o.Move < imports[0].Move) {
			_, err = in.repairImportedHistory(o, 0)
		}
	}
	return err
}

// repairImport repairs the files of one import, and reports whether it had to cut the log.
func (in *inspection) repairImport(set *datadir.FileSet, a loggedImport) (cut bool, err error) {
	var lost *storage.DamageError
	for part := range a.Parts {
		damage, err := in.repairImportedHistory(a.Origin(part), a.Until)
		if err != nil {
			return false, err
		}
		if damage != nil {
			lost = damage
		}
	}
	if lost == nil {
		return false, nil
	}
	if later := datadir.From(set.Snapshots, a.time); len(later) > 0 {
		in.report.Note("%s; history now starts at %s", lost.Finding(), time.Unix(0, later[0].Time).UTC().Format(history.TimeLayout))
		return false, in.setAsideBefore(later[0].Time, "it comes before that")
	}
	if err := in.markLost(); err != nil {
		return false, err
	}
	in.report.Note("%s; the data is now as it was before its slots arrived, at %s", lost.Finding(), time.Unix(0, a.time).UTC().Format(history.TimeLayout))
	_, _, err = in.dir.CutLog(datadir.From(set.Segments, a.file.Time), &datadir.Corruption{DamageError: lost, Whole: segment.Extent{Size: a.offset}})
	return true, err
}

// repairImportedHistory sets aside one origin's files, up to the first snapshot from which they
// are sound. If that takes all of them, it returns the damage.
func (in *inspection) repairImportedHistory(o commit.Origin, until int64) (*storage.DamageError, error) {
	inv := in.inv.Of(o)
	for {
		set, err := in.dir.OpenImported(in.inv, o, until)
		if err == nil {
			err = in.dir.VerifyImported(set)
		}
		damage, ok := errors.AsType[*storage.DamageError](err)
		if !ok {
			return nil, err
		}
		damaged, rest := inv.Files(), datadir.Inventory{}
		if len(inv.Snapshots) > 1 {
			rest.Snapshots, rest.Segments = inv.Snapshots[1:], datadir.From(inv.Segments, inv.Snapshots[1].Time)
			damaged = datadir.Between(damaged, 0, rest.Snapshots[0].Time)
		}
		for _, f := range damaged {
			if err := in.setAside(f, damage.Finding()); err != nil {
				return nil, err
			}
		}
		*inv = rest
		if len(rest.Snapshots) == 0 {
			return damage, nil
		}
	}
}
