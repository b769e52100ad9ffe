package persistence

import (
	"context"
	"errors"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// verifyInheritance reads every byte of one.
func (fo *folder) verifyInheritance(v *view) error {
	for _, f := range v.snapshots {
		if err := f.verifySnapshot(); err != nil {
			return err
		}
	}
	s, err := fo.surveyLog(v.segments, 0)
	if s.rupture != nil {
		return s.rupture.DamageError
	}
	return err
}

// A loggedArrival is an arrival, and where in the log its commit starts.
type loggedArrival struct {
	*commit.SlotImport
	time   int64
	file   *file
	offset int64
}

// mendInheritances follows mendHistory, so the own files are sound. A damaged inheritance
// loses its history up to a sound snapshot: one of its own, or else the store's next.
// If there is neither, the log ends before the arrival.
func (in *inspection) mendInheritances() error {
	v, err := in.view(in.state)
	if err != nil {
		return err
	}
	s, err := in.surveyLog(v.segments, v.newest().time)
	if err != nil {
		return err
	}
	var arrivals []loggedArrival
	var e commit.Effect
	err = v.walk(context.Background(), &history.Cursor{Time: v.horizon()}, max(s.end, v.newest().time), func(f *file, frame segment.Frame) error {
		return f.eachEffect(frame, &e, func(*commit.Reader) error {
			if e.Op == commit.ImportSlots { // which is the first effect of its commit
				arrivals = append(arrivals, loggedArrival{e.SlotImport(), frame.Time, f, frame.Offset})
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	for _, a := range arrivals {
		if cut, err := in.mendArrival(v, a); cut || err != nil {
			return err
		}
	}
	// The rest belong to no arrival that is left. Those that are only staged may be unfinished.
	places, _, err := v.newest().places()
	_, lastMove := places.Latest()
	for _, o := range in.origins() {
		if err == nil && o.Move <= lastMove && (len(arrivals) == 0 || o.Move < arrivals[0].Move) {
			_, err = in.mendInheritance(o, 0)
		}
	}
	return err
}

// mendArrival reports whether it had to end the log.
func (in *inspection) mendArrival(v *view, a loggedArrival) (cut bool, err error) {
	var lost *storage.DamageError
	for part := range a.Parts {
		damage, err := in.mendInheritance(a.Origin(part), a.Until)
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
	if later := from(v.snapshots, a.time); len(later) > 0 {
		in.Note("%s; history now starts at %s", lost.Finding(), time.Unix(0, later[0].time).UTC().Format(history.TimeLayout))
		return false, in.setAsideBefore(later[0].time, "it comes before that")
	}
	if err := in.markLost(); err != nil {
		return false, err
	}
	in.Note("%s; the data is now as it was before its slots arrived, at %s", lost.Finding(), time.Unix(0, a.time).UTC().Format(history.TimeLayout))
	_, _, err = in.cutLog(from(v.segments, a.file.time), &rupture{DamageError: lost, whole: segment.Extent{Size: a.offset}})
	return true, err
}

// mendInheritance sets aside an origin's files up to the first snapshot from which they
// are sound. If that takes all of them, it returns the damage.
func (in *inspection) mendInheritance(o commit.Origin, until int64) (*storage.DamageError, error) {
	inv := in.of(o)
	for {
		v, err := in.openInheritance(in.inventory, o, until)
		if err == nil {
			err = in.verifyInheritance(v)
		}
		damage, ok := errors.AsType[*storage.DamageError](err)
		if !ok {
			return nil, err
		}
		doomed, rest := inv.files(), inventory{}
		if len(inv.snapshots) > 1 {
			rest.snapshots, rest.segments = inv.snapshots[1:], from(inv.segments, inv.snapshots[1].time)
			doomed = between(doomed, 0, rest.snapshots[0].time)
		}
		for _, f := range doomed {
			if err := in.setAside(f, damage.Finding()); err != nil {
				return nil, err
			}
		}
		if *inv = rest; len(rest.snapshots) == 0 {
			return damage, nil
		}
	}
}
