package persistence

import (
	"slices"

	"github.com/yoredb/yore/internal/codec/snapshot"
)

// verifyBudget is how much history, newest first, is verified at start-up beyond
// what recovery reads. The rest is verified when it is read, and by Check.
const verifyBudget = 1 << 30

// recover loads the store and makes the folder ready for new commits. It changes
// no file until it has found all that it needs sound. refill is store.Recover.
func (db *DB) recover(refill func() error) error {
	fo, replicated := db.folder, db.log.relay != nil
	if err := fo.finishCopy(); err != nil {
		return err
	}
	inv, err := fo.inventory()
	if err != nil {
		return err
	}
	defer inv.close()
	before, err := fo.readState()
	if err != nil {
		return err
	}
	if len(inv.snapshots) == 0 {
		if err := db.initialize(inv); err != nil {
			return err
		}
		before.unknown = false
	}
	v, err := inv.view(before)
	if err != nil {
		return err
	}
	holes := before.mayHaveHoles(db.machine.BootID)
	tail, err := fo.verify(v, holes, verifyBudget)
	if err != nil {
		return err
	}

	db.catalog.start(v)
	end := max(tail.end, v.newest().time)
	db.clock.Resume(end)
	if !before.Open || before.Logged && holes {
		db.clock.Resume(before.TimeCeiling)
	}
	db.log.startAt(end)
	db.origin = &origin{state: before, lost: holes || tail.rupture != nil || before.Open && !before.Logged}
	if replicated && before.Replicated {
		db.origin.lost = false // the shard still has whatever this folder lacks
	}
	if err := refill(); err != nil {
		return err
	}
	db.origin = nil
	if err := db.forgetting.recall(v); err != nil {
		return err
	}

	// The ceilings go first: once the tail is cut, nothing else shows the loss.
	_, _, maxVersion := db.log.progress()
	opened, err := fo.openState(state{
		Open: true, Logged: before.Logged && !db.log.off && tail.rupture == nil, Boot: db.machine.BootID, Spent: db.spent,
		TimeCeiling:    max(before.TimeCeiling, db.clock.Tick()+timeLead),
		VersionCeiling: max(before.VersionCeiling, maxVersion+versionLead),
		Lost:           tail.rupture != nil && holes,
		Replicated:     replicated,
		Saved:          before.Saved,
	})
	if err != nil {
		return err
	}
	db.log.state = opened
	if err := db.mendTail(v, tail.rupture); err != nil {
		return err
	}
	leftovers := view{snapshots: inv.snapshots, segments: between(inv.segments, 0, v.horizon())}
	db.catalog.doomed = v.without(leftovers.files())
	for _, name := range inv.litter {
		if err := ignoreMissing(fo.dir.Remove(name)); err != nil {
			return err
		}
	}
	if err := db.openLog(v); err != nil {
		return err
	}
	return db.recallMoves(inv)
}

// initialize makes a new store, whose history starts with an empty snapshot.
func (db *DB) initialize(inv *inventory) error {
	fo := db.folder
	if len(inv.segments) > 0 || inv.hasState {
		return fo.missingSnapshot(inv)
	}
	f, err := fo.writeSnapshot(snapshot.Header{Time: db.clock.Tick()}, false, func(*snapshotWriter) error { return nil })
	inv.snapshots = []*file{f}
	return err
}

func (fo *folder) missingSnapshot(inv *inventory) error {
	name := stateName
	if len(inv.segments) > 0 {
		name = inv.segments[0].name
	}
	return fo.damage(name, 0, "the snapshot that belongs with it is missing")
}

// view picks out the files that make up the history. The others were being
// removed when the process ended.
func (inv *inventory) view(s state) (*view, error) {
	v := new(view)
	for _, f := range inv.snapshots {
		if err := f.readHeader(); err != nil {
			return nil, err
		}
		if f.snapshot.Explicit {
			v.saved = f
		}
		if !f.snapshot.Logged {
			v.snapshots = nil // no log leads up to it
		}
		if startsAt(inv.segments, f.time) || f == last(inv.snapshots) {
			v.snapshots = append(v.snapshots, f)
		}
	}
	v.segments = from(inv.segments, v.horizon())

	// A snapshot that is alone in a folder was put there as a backup.
	newest := v.newest()
	alone := len(inv.segments) == 0 && !inv.hasState
	if !startsAt(v.segments, newest.time) && (newest.snapshot.Logged && !alone || s.Logged || len(from(v.segments, newest.time)) > 0) {
		return nil, newest.folder.damage(segmentName(newest.time), 0, "the file is missing")
	}
	return v, nil
}

// verify reads all of the log that recovery needs and up to budget bytes of
// history. The survey's rupture, if any, is a torn tail; others are errors.
func (fo *folder) verify(v *view, holes bool, budget int64) (survey, error) {
	newest := v.newest()
	deep := newest.time
	for _, f := range slices.Backward(between(v.files(), 0, newest.time)) {
		if budget -= f.size.Load(); budget < 0 {
			break
		}
		deep = f.time
		if f.isSnapshot {
			err := f.scanLines(func(*snapshot.Line) error { return nil })
			if f.close(); err != nil {
				return survey{}, err
			}
		}
	}
	s, err := fo.surveyLog(v.segments, deep)
	if err != nil || s.rupture == nil {
		return s, err
	}
	if v.segments[s.rupture.segment].time >= newest.time {
		if torn, err := s.rupture.torn(v.segments, holes); torn || err != nil {
			return s, err
		}
	}
	return s, s.rupture.DamageError
}

// mendTail cuts a torn tail, and sees that a segment follows the newest snapshot.
func (db *DB) mendTail(v *view, r *rupture) error {
	if r != nil {
		kept, aside, err := db.folder.cutLog(v.segments, r)
		if err != nil {
			return err
		}
		v.segments = kept
		db.folder.logger.Warn("cut a torn tail from the log", "file", r.File, "offset", r.whole.Size, "reason", r.Reason, "kept_as", aside)
	}
	if newest := v.newest(); !startsAt(v.segments, newest.time) && (!db.log.off || newest.snapshot.Logged) {
		var prev *file
		if len(v.segments) > 0 {
			prev = last(v.segments)
		}
		f, err := db.folder.createSegment(newest.time, prev)
		if err != nil {
			return err
		}
		v.segments = append(v.segments, f)
	}
	// A killed process leaves its last writes unsynced, and they are about to
	// be shown.
	for _, f := range from(v.segments, v.newest().time) {
		if err := f.sync(); err != nil {
			return err
		}
	}
	if err := db.folder.dir.Sync(""); err != nil {
		return err
	}
	return db.log.state.update(func(s *state) { s.Logged, s.Lost = !db.log.off, false })
}

// startAt tells the log how far its files reach.
func (l *commitLog) startAt(end int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.appended, l.written, l.vouched, l.maxVersion = end, end, 0, 0
	l.passed.Store(end)
	l.syncing.synced.Store(end)
}

// openLog has the log go on in its last segment.
func (db *DB) openLog(v *view) (err error) {
	l := &db.log
	if l.off {
		return nil
	}
	l.active = last(v.segments)
	l.active.indexSize.Store(0)
	if err := ignoreMissing(db.folder.dir.Remove(l.active.indexName())); err != nil {
		return err
	}
	if db.options.Load().KeepsHistory() {
		if l.index, err = l.active.scanIndex(); err != nil {
			return err
		}
		l.active.publish(l.active.size.Load(), l.index)
	}
	l.out, err = db.folder.dir.Open(l.active.name, true)
	return err
}
