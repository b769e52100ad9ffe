package datadir

import (
	"errors"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/sys/vfs"
)

const (
	stampPrefix = "stamp-"
	// RestoredName is the file by which an operator, or MarkRestored, says that the folder has been
	// restored. Its contents mean nothing.
	RestoredName = "restored"
)

// A Stamp tells a folder from a copy of it. It describes an empty file, which each start and each
// orderly stop replaces with one of a new name.
//
// A copy has to make that file again, even if it is written over the original, which has removed
// the file by then. The new file has another identity. Moving the folder within its file system,
// mounting it elsewhere and changing its owner make no new file.
type Stamp struct {
	// Time is in the file's name. It is 0 in a folder that an earlier release wrote last.
	Time int64 `json:"time"`
	// File is the identity of the stamp's file. Its Changed is 0 if that is not to be compared.
	File vfs.Identity `json:"file"`
	// StateNumber is the Number of the state file, which a copy that skips unchanged files replaces.
	StateNumber uint64 `json:"state"`
}

func (s Stamp) name() string { return stampPrefix + strconv.FormatInt(s.Time, 10) }

// readStamp describes the stamp of a time, as the files now are.
func (d *Dir) readStamp(t int64) (s Stamp, err error) {
	s.Time = t
	if s.File, err = d.fs.Identify(s.name()); err != nil {
		return s, err
	}
	state, err := d.fs.Identify(StateName)
	s.StateNumber = state.Number
	return s, err
}

// A StampMatch says whether a folder's files are those for which its state was written.
type StampMatch uint8

const (
	// StampMatches is also the answer for a state that has no stamp.
	StampMatches StampMatch = iota
	// StampTouched means that the stamp's file has been overwritten, or given another owner or mode.
	StampTouched
	// StampDiffers means that the folder is a copy.
	StampDiffers
)

// MatchStamp compares a state's stamp with the files.
func (d *Dir) MatchStamp(want Stamp) (StampMatch, error) {
	if want.Time == 0 {
		return StampMatches, nil
	}
	found, err := d.readStamp(want.Time)
	changed := found.File.Changed
	found.File.Changed = want.File.Changed
	switch {
	case err != nil || found != want:
		return StampDiffers, ignoreMissing(err)
	case want.File.Changed != 0 && changed != want.File.Changed:
		return StampTouched, nil
	}
	return StampMatches, nil
}

// Restamp replaces the folder's stamp, after which no earlier copy matches it. If that fails, as it
// may on a full disk, it logs a warning and the folder keeps the stamp that it has.
func (sf *StateFile) Restamp(now int64) {
	if err := sf.restamp(now); err != nil {
		sf.dir.Logger.Warn("cannot renew the folder's stamp, so an earlier copy that is written over the folder may go unnoticed", "err", err)
	}
}

func (sf *StateFile) restamp(now int64) error {
	d, state := sf.dir, sf.Synced()
	stamp := Stamp{Time: max(now, state.Stamp.Time+1)}
	file, err := d.fs.Create(stamp.name())
	if err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close(), d.Sync()); err != nil {
		return err
	}
	if stamp, err = d.readStamp(stamp.Time); err != nil {
		return err
	}
	// A change of owner moves the time of change too, so that time counts only where nothing else will
	// do: a process that is killed leaves its stamp for a copy to overwrite, and without a time of
	// birth a new file may look like an old one.
	if !state.Open && stamp.File.Born != 0 {
		stamp.File.Changed = 0
	}
	if err := sf.Update(func(s *State) { s.Stamp = stamp }); err != nil {
		return err
	}
	d.removeOtherStamps(stamp)
	return nil
}

// removeOtherStamps tolerates failure, since the next stamp has it try again.
func (d *Dir) removeOtherStamps(keep Stamp) {
	infos, _ := d.fs.List()
	for _, info := range infos {
		digits, isStamp := strings.CutPrefix(info.Name, stampPrefix)
		if t, err := strconv.ParseInt(digits, 10, 64); isStamp && err == nil && t != keep.Time {
			_ = d.fs.Remove(info.Name)
		}
	}
}

// MarkRestored durably makes the file RestoredName.
func (d *Dir) MarkRestored() error {
	file, err := d.fs.Create(RestoredName)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), d.Sync())
}

// IsMarkedRestored reports whether the folder has the file RestoredName.
func (d *Dir) IsMarkedRestored() (bool, error) { return d.isMarked(RestoredName) }

// UnmarkRestored durably removes the file RestoredName, if there is one.
func (d *Dir) UnmarkRestored() error { return d.removeDurably(RestoredName) }
