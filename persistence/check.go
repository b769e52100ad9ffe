package persistence

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/store/keyspace"
)

// Check reads every byte of a data folder that is not in use, and changes none.
// Damage is in the report; the error is for a folder that cannot be read at all.
func Check(dir string) (storage.Report, error) {
	return inspect(machine.Real(), dir, (*inspection).check)
}

// An inspection is a folder being checked or repaired.
type inspection struct {
	*folder
	*inventory
	storage.Report
	state state
	holes bool
}

func inspect(m *machine.Machine, dir string, steps ...func(*inspection) error) (storage.Report, error) {
	fo, err := openFolder(m.FS, dir, false, nil)
	if err != nil {
		return storage.Report{}, err
	}
	in := &inspection{folder: fo}
	for _, step := range steps {
		if err == nil {
			err = in.run(m.BootID, step)
		}
	}
	return in.Report, errors.Join(err, fo.dir.Close())
}

// run takes one step on the folder as it now is.
func (in *inspection) run(boot string, step func(*inspection) error) (err error) {
	if in.inventory, err = in.folder.inventory(); err != nil {
		return err
	}
	defer in.close()
	if len(in.snapshots) == 0 && len(in.segments) == 0 && !in.hasState {
		return fmt.Errorf("%s is not a data folder: it has no snapshot and no log", in.path)
	}
	if in.state, err = in.readState(); err != nil {
		return err
	}
	in.holes = in.state.mayHaveHoles(boot)
	return step(in)
}

// record keeps damage for the report, and returns any other error.
func (in *inspection) record(err error) error {
	if damage, ok := errors.AsType[*storage.DamageError](err); ok {
		in.Damage = append(in.Damage, damage.Finding())
		return nil
	}
	return err
}

func (in *inspection) check() error {
	in.Snapshots, in.Segments = int64(len(in.snapshots)), int64(len(in.segments))
	if in.state.unknown {
		in.Note("%s is missing or damaged; the next start writes it again, and new versions will skip ahead", stateName)
	}
	if len(in.snapshots) == 0 {
		return in.record(in.missingSnapshot(in.inventory))
	}
	v, err := in.view(in.state)
	if err != nil {
		return in.record(err)
	}
	in.Horizon = time.Unix(0, v.horizon()).UTC()
	s, err := in.verify(v, in.holes, math.MaxInt64)
	if in.Commits = s.commits; err != nil {
		return in.record(err)
	}
	if r := s.rupture; r != nil {
		in.Note("%s has a torn tail at offset %d, as a crash leaves; the next start cuts it", r.File, r.whole.Size)
	}
	present := keyspace.NewReplay()
	defer present.Close()
	p := playback{into: present, arrive: func(a *commit.SlotImport) error { return in.playArrival(a, present.Absorb) }}
	if err := p.play(context.Background(), v, max(s.end, v.newest().time)); err != nil {
		return in.record(err)
	}
	in.Keys = present.Len()
	if err := in.inheritAll(v, present.RangeStates()); err != nil {
		return in.record(err)
	}
	in.Horizon = time.Unix(0, v.horizonOf(slot.Every())).UTC()
	for _, inherited := range v.inherited {
		in.Snapshots, in.Segments = in.Snapshots+int64(len(inherited.snapshots)), in.Segments+int64(len(inherited.segments))
		if err := in.verifyInheritance(&inherited.view); err != nil {
			return in.record(err)
		}
	}
	for _, f := range v.everyFile() {
		if f.indexSize.Load() > 0 && !f.indexSound() {
			in.Note("%s does not match its file; it is built again when it is needed", f.indexName())
		}
		f.close()
	}
	return nil
}

func (f *file) indexSound() bool {
	postings, _, err := f.openIndex()
	return err == nil && postings.(*index.File).Verify() == nil
}
