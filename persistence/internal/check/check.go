package check

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// Check reads every byte of a data folder. Damage is in the report; the error is for a folder
// that cannot be read at all.
func Check(m machine.Machine, path string) (storage.Report, error) {
	return inspect(m, path, (*inspection).check)
}

// An inspection is a folder that is being checked, repaired or read.
type inspection struct {
	dir    *datadir.Dir
	report storage.Report

	// These are read again before each step.
	inv   *datadir.Inventory
	state datadir.State
	holes bool // state.MayHaveHoles
}

// inspect locks a folder and takes the steps in order, until one fails.
func inspect(m machine.Machine, path string, steps ...func(*inspection) error) (storage.Report, error) {
	dir, err := datadir.Open(m.FS, path, false, nil)
	if err != nil {
		return storage.Report{}, err
	}
	in := &inspection{dir: dir}
	for _, step := range steps {
		if err == nil {
			err = in.run(m.BootID, step)
		}
	}
	return in.report, errors.Join(err, dir.Close())
}

// run takes one step on the folder as it now is.
func (in *inspection) run(boot string, step func(*inspection) error) (err error) {
	if in.inv, err = in.dir.Inventory(); err != nil {
		return err
	}
	defer in.inv.Close()
	if len(in.inv.Snapshots) == 0 && len(in.inv.Segments) == 0 && !in.inv.HasState {
		return fmt.Errorf("%s is not a data folder: it has no snapshot and no log", in.dir.Path)
	}
	if in.state, err = in.dir.ReadState(); err != nil {
		return err
	}
	in.holes = in.state.MayHaveHoles(boot)
	return step(in)
}

// record adds damage to the report, and returns any other error.
func (in *inspection) record(err error) error {
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		in.report.Damage = append(in.report.Damage, damage.Finding())
		return nil
	}
	return err
}

func (in *inspection) check() error {
	in.report.Snapshots = int64(len(in.inv.Snapshots))
	in.report.Segments = int64(len(in.inv.Segments))
	if in.state.Unknown {
		in.report.Note("%s is missing or damaged; the next start writes it again, and new versions will skip ahead", datadir.StateName)
	}
	if len(in.inv.Snapshots) == 0 {
		return in.record(in.dir.MissingSnapshot(in.inv))
	}
	set, err := in.inv.FileSet(in.state)
	if err != nil {
		return in.record(err)
	}
	in.report.Horizon = time.Unix(0, set.Horizon()).UTC()
	s, err := in.dir.Verify(set, in.holes, datadir.VerifyEverything)
	in.report.Commits = s.Commits
	if err != nil {
		return in.record(err)
	}
	if r := s.Corruption; r != nil {
		in.report.Note("%s has a torn tail at offset %d, as a crash leaves; the next start cuts it", r.File, r.Whole.Size)
	}
	present := keyspace.NewReplay(kv.ReplayOptions{})
	defer present.Close()
	p := datadir.Playback{Into: present, Import: func(a *commit.SlotImport) error { return in.dir.PlayImport(a, present.Absorb) }}
	if err := p.Play(context.Background(), set, max(s.End, set.Newest().Time)); err != nil {
		return in.record(err)
	}
	in.report.Keys = present.Len()
	if err := in.addImported(set, present.RangeStates()); err != nil {
		return in.record(err)
	}
	in.report.Horizon = time.Unix(0, set.HorizonOf(slot.Every())).UTC()
	for _, imported := range set.Imported {
		in.report.Snapshots += int64(len(imported.Snapshots))
		in.report.Segments += int64(len(imported.Segments))
		if err := in.dir.VerifyImported(&imported.FileSet); err != nil {
			return in.record(err)
		}
	}
	for _, f := range set.AllFiles() {
		if f.HasIndex() && !f.IndexIsSound() {
			in.report.Note("%s does not match its file; it is built again when it is needed", f.IndexName())
		}
		f.Close()
	}
	return nil
}

// addImported adds to set the imported histories that the range states call for.
func (in *inspection) addImported(set *datadir.FileSet, states *commit.RangeStates) (err error) {
	if states != commit.Unmoved {
		set.Imported, _, err = in.dir.FindImported(in.inv, set, states)
		set.SetRangeStates(states)
	}
	return err
}
