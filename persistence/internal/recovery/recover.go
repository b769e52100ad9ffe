package recovery

import (
	"context"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// verifyBudget is how much history, newest first, is verified at start-up beyond what recovery
// reads. The rest is verified when it is read, and by a check of the folder.
const verifyBudget = 1 << 30

// Recover loads the store and makes the folder ready for new commits. refill must have the store
// call Restore. If ctx ends before the store is full, Recover gives up, and has changed nothing but
// to finish what a crash had interrupted.
func (l *Loader) Recover(ctx context.Context, refill func() error) error {
	startup := l.Dir.BeginStartup(ctx)
	defer startup.End()
	// A folder of a later format must be refused before a copy is finished or undone in it. The state
	// is read again below, because finishing may remove it.
	if _, err := l.Dir.ReadState(); err != nil {
		return err
	}
	if err := l.Dir.FinishCopy(); err != nil {
		return err
	}
	inv, err := l.Dir.Inventory()
	if err != nil {
		return err
	}
	defer inv.Close()
	before, err := l.Dir.ReadState()
	if err != nil {
		return err
	}
	if len(inv.Snapshots) == 0 {
		if err := l.initialize(inv); err != nil {
			return err
		}
		before.Unknown = false
		before.MaxLostVersion = l.maxLostVersion // not 0 if a node's folder has just been cleared
		if !l.Replicated {
			before.Format = l.Options().AllowedFormat()
		}
	}
	set, err := inv.FileSet(before)
	if err != nil {
		return err
	}
	startup.Expect(set, verifyBudget)
	holes := before.MayHaveHoles(l.BootID)
	scan, err := l.Dir.Verify(set, holes, verifyBudget)
	if err != nil {
		return err
	}
	if inv.HasCompressed() {
		before.Format = max(before.Format, format.V2) // in case the state file was lost
	}
	if err := inv.ExpandNewest(set); err != nil {
		return err
	}
	restored, err := l.findRestoreSign(before, set)
	if err != nil {
		return err
	}
	before.Restored = l.Replicated && (before.Restored || restored.certain())
	if err := l.load(set, before, restored, scan, refill); err != nil {
		return err
	}
	startup.End()
	if err := ctx.Err(); err != nil {
		return err
	}
	// The state is written before a torn tail is cut, because after the cut only the state shows
	// that commits were lost.
	if err := l.openState(before, scan.Corruption != nil); err != nil {
		return err
	}
	if err := l.chooseFormat(); err != nil {
		return err
	}
	set = set.Clone() // the one in the catalog must not change: a node that takes a copy still reports its statistics
	if err := l.repairTail(set, scan.Corruption); err != nil {
		return err
	}
	l.Catalog.Start(set)
	older := datadir.FileSet{Snapshots: inv.Snapshots, Segments: datadir.Between(inv.Segments, 0, set.Horizon())}
	l.Catalog.RemoveLater(set.Without(older.Files()))
	if err := l.Dir.RemoveLeftovers(inv); err != nil {
		return err
	}
	if o := l.Options(); !o.NoLog {
		if err := l.Log.OpenSegment(datadir.Last(set.Segments), o.KeepsHistory()); err != nil {
			return err
		}
	}
	for _, f := range datadir.From(set.Files(), set.Newest().Time) {
		f.DropCache()
	}
	return l.Moves.Recover(inv)
}

// initialize makes a new store, whose history starts with an empty snapshot.
func (l *Loader) initialize(inv *datadir.Inventory) error {
	if len(inv.Segments) > 0 || inv.HasState {
		return l.Dir.MissingSnapshot(inv)
	}
	f, err := l.Dir.WriteSnapshot(snapshot.Header{Time: l.Clock.Tick()}, false, func(*datadir.SnapshotWriter) error { return nil })
	inv.Snapshots = []*datadir.File{f}
	return err
}

// load starts the catalog, the clock and the log at the end of the verified files, and fills the store.
func (l *Loader) load(set *datadir.FileSet, before datadir.State, restored restoreSign, scan datadir.LogScan, refill func() error) error {
	holes := before.MayHaveHoles(l.BootID)
	end := max(scan.End, set.Newest().Time)
	l.Catalog.Start(set)
	l.Clock.Resume(max(end, before.StartTime))
	if !before.Open || before.Logged && holes {
		l.Clock.Resume(before.ReservedTime)
	}
	l.Log.StartAt(end)

	lost := holes || scan.Corruption != nil || before.Open && !before.Logged
	if l.Replicated && before.Replicated {
		lost = false // the shard still has whatever this folder lacks
	}
	l.lastRun = &lastRun{state: before, lost: lost, restored: restored}
	if err := refill(); err != nil {
		return err
	}
	l.lastRun = nil
	return l.Forgotten.Recover(set)
}

// openState marks the folder as open, and reserves times and versions for this process.
func (l *Loader) openState(before datadir.State, torn bool) error {
	_, _, maxVersion := l.Log.Progress()
	now := l.Clock.Tick()
	err := l.State.Open(datadir.State{
		Format:          max(before.Format, format.V1),
		Open:            true,
		Logged:          before.Logged && !l.Options().NoLog && !torn,
		Boot:            l.BootID,
		Lost:            torn && before.MayHaveHoles(l.BootID),
		ReservedTime:    max(before.ReservedTime, now+datadir.TimeLead),
		StartTime:       now,
		ReservedVersion: max(before.ReservedVersion, max(maxVersion, l.maxLostVersion)+datadir.VersionLead),
		MaxLostVersion:  l.maxLostVersion,
		Replicated:      l.Replicated,
		Saved:           before.Saved,
		Restored:        before.Restored,
		Stamp:           before.Stamp,
	})
	if err != nil {
		return err
	}
	// The signs of a restore may go, now that the state has the skip.
	l.State.Restamp(l.Clock.Now())
	return l.Dir.UnmarkRestored()
}

// chooseFormat raises the folder to the storage format that the options allow. A replica's folder
// is raised by its cluster instead.
func (l *Loader) chooseFormat() error {
	allowed := l.Options().AllowedFormat()
	if current := l.State.Format(); current > allowed {
		l.Dir.Logger.Warn("storage-format has no effect: the folder already has a later format, and cannot go back", "storage-format", allowed, "folder", current)
	}
	if l.Replicated {
		return nil
	}
	return l.State.RaiseFormat(allowed)
}

// repairTail cuts the log at r, unless r is nil, and makes sure that a segment follows the newest snapshot.
func (l *Loader) repairTail(set *datadir.FileSet, r *datadir.Corruption) error {
	if r != nil {
		kept, aside, err := l.Dir.CutLog(set.Segments, r)
		if err != nil {
			return err
		}
		set.Segments = kept
		l.Dir.Logger.Warn("cut a torn tail from the log", "file", r.File, "offset", r.Whole.Size, "reason", r.Reason, "kept_as", aside)
	}
	if newest := set.Newest(); !datadir.StartsAt(set.Segments, newest.Time) && (!l.Options().NoLog || newest.SnapshotHeader.Logged) {
		var prev *datadir.File
		if len(set.Segments) > 0 {
			prev = datadir.Last(set.Segments)
		}
		f, err := l.Dir.CreateSegment(newest.Time, prev)
		if err != nil {
			return err
		}
		set.Segments = append(set.Segments, f)
	}
	// A killed process leaves its last writes unsynced, and clients are about to see them.
	for _, f := range datadir.From(set.Segments, set.Newest().Time) {
		if err := f.Sync(); err != nil {
			return err
		}
	}
	if err := l.Dir.Sync(); err != nil {
		return err
	}
	return l.State.Update(func(s *datadir.State) {
		s.Logged = !l.Options().NoLog
		s.Lost = false
	})
}
