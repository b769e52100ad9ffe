package ship

import (
	"errors"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Two logs are compared by their times. Commit times are in nanoseconds, and none is used again after
// a loss. So logs of one descent that share a commit share all the commits before it.

// errOriginalAlive says that the backup has a commit that another server made after this one started.
var errOriginalAlive = errors.New("another server is shipping")

// continuation returns where the local log goes on from a run's end, if it does.
func continuation(set *datadir.FileSet, run *manifest.Run) (from cursor, ok bool, err error) {
	last := run.LastSegment()
	if last == nil {
		return cursorAt(run.Start, 0, run.Start), datadir.StartsAt(set.Segments, run.Start), nil
	}
	f, _ := segmentAt(set, last.Time)
	if f == nil || f.SegmentHeader != last.SegmentHeader || f.Size() < last.Size || last.IsCompressed {
		return cursor{}, false, nil
	}
	ok, err = hasTime(set, last.End())
	return cursorAt(last.Time, last.Size, last.End()), ok, err
}

// segmentHolding returns the last segment that starts at or before t, or nil.
func segmentHolding(set *datadir.FileSet, t int64) *datadir.File {
	if earlier := datadir.UpTo(set.Segments, t); len(earlier) > 0 {
		return datadir.Last(earlier)
	}
	return nil
}

// hasTime reports whether the log has a commit at t, or a segment that starts there.
func hasTime(set *datadir.FileSet, t int64) (bool, error) {
	f := segmentHolding(set, t)
	if f == nil || f.Time == t {
		return f != nil, nil
	}
	last, _, err := f.CommitsAround(t)
	return last == t, err
}

// firstCommitAfter returns 0 if there is none.
func firstCommitAfter(set *datadir.FileSet, t int64) (int64, error) {
	for _, f := range set.Segments[max(len(datadir.UpTo(set.Segments, t))-1, 0):] {
		if _, next, err := f.CommitsAround(t); next != 0 || err != nil {
			return next, err
		}
	}
	return 0, nil
}

// A fork is a new run, and where the folder's log joins it.
type fork struct {
	run     *manifest.Run
	from    int64 // the start of the first segment to ship
	gapFrom int64 // the time after which log is missing, or 0
}

// findFork plans the folder's next run. It returns neither a fork nor an error while a new leader
// has yet to apply what its predecessor shipped.
func (s *Shipper) findFork(c *claim, m *manifest.Manifest) (f *fork, err error) {
	state := s.State.Synced()
	err = s.hold(func(h datadir.ReadHandle) error {
		p := planner{claim: c, ReadHandle: h, manifest: m, opened: s.opened, reserved: s.reserved, now: s.Clock.Tick()}
		f, err = p.plan()
		return err
	})
	if f == nil || err != nil {
		return nil, err
	}
	run := f.run
	run.ID, run.Shard, run.Epoch, run.Term = c.link.Next, c.role.shard(), c.role.Epoch, c.role.Term
	run.Format, run.MaxLost = state.Format, state.MaxLostVersion
	if head := m.Head(run.Shard); head != nil {
		run.Slots = head.Slots
	}
	if c.role.Slots != nil {
		run.Slots = run.Slots.Then(c.role.Slots())
	}
	return f, nil
}

// A planner compares the folder's log with the backup's.
type planner struct {
	*claim
	datadir.ReadHandle
	manifest              *manifest.Manifest
	opened, reserved, now int64 // see Shipper
}

func (p *planner) plan() (*fork, error) {
	parent := p.ancestor(p.manifest)
	if parent == nil {
		if before := p.predecessor(p.manifest); before != nil && !p.forced && !p.fenced && before.End() > p.reserved {
			return nil, errOriginalAlive
		}
		return p.unrelated()
	}
	spans := p.manifest.Lineage(parent)
	end := parent.End()
	if len(spans) > 0 {
		end = max(end, spans[len(spans)-1].To)
	}
	sameShard := p.isMember(p.manifest) && parent.Shard == p.role.shard()
	if restored := p.link.Restored; restored != nil && !sameShard {
		return p.branch(parent, spans, restored.At)
	}
	if salvaged := p.Files.Snapshots[0]; salvaged.SnapshotHeader.Salvaged && salvaged.Time <= end && !hasSalvaged(spans, salvaged.Time) {
		return p.branch(parent, spans, salvaged.Time)
	}
	if end < p.Files.Horizon() {
		return afterGap(parent, spans, end, p.Files.Newest().Time), nil
	}
	same, err := hasTime(p.Files, end)
	switch {
	case err != nil:
		return nil, err
	case same:
		start, ok := p.joinAt(spans, end)
		if !ok {
			// Beginning at a snapshot that the parent's log covers, the run leaves no time out.
			f := afterGap(parent, spans, end, datadir.Last(datadir.UpTo(p.Files.Snapshots, end)).Time)
			f.run.Since = max(f.run.Since, end) // up to there, the parent may have slots that this folder has erased
			return f, nil
		}
		return &fork{run: &manifest.Run{Kind: manifest.Continued, Parent: parent.ID, Start: start, Since: end}, from: start}, nil
	case p.forced:
	case sameShard && parent.Epoch == p.role.Epoch && p.End < end:
		return nil, nil
	case !sameShard && !p.fenced && end > p.reserved:
		return nil, errOriginalAlive
	}
	shared, err := p.lastShared(spans)
	if shared == 0 || err != nil {
		f, unrelatedErr := p.unrelated()
		return f, errors.Join(err, unrelatedErr)
	}
	return p.branch(parent, spans, segmentHolding(p.Files, shared).Time)
}

// joinAt returns the latest start of a local segment, at or before t, from which the folder's log can
// follow the backup's. That is before any stretch in which the backup is blanked: see blanked.go.
func (p *planner) joinAt(spans []manifest.Span, t int64) (start int64, ok bool) {
	for {
		holder := segmentHolding(p.Files, t)
		if holder == nil {
			return 0, false
		}
		i := slices.IndexFunc(spans, func(s manifest.Span) bool { return s.Contains(holder.Time) })
		if i < 0 {
			return 0, false
		}
		blanked, within := spans[i].BlankedAt(holder.Time)
		if !within {
			return holder.Time, true
		}
		t = blanked.From
	}
}

func covers(spans []manifest.Span, t int64) bool {
	return slices.ContainsFunc(spans, func(s manifest.Span) bool { return s.Contains(t) })
}

// hasSalvaged reports whether the backup has what a repair made of the snapshot at t, or has moved on from t.
func hasSalvaged(spans []manifest.Span, t int64) bool {
	for _, span := range spans {
		if slices.ContainsFunc(span.Snapshots, func(e manifest.Entry) bool { return e.Time == t && e.SnapshotHeader.Salvaged }) {
			return true
		}
	}
	return len(spans) > 0 && t < spans[0].From
}

// lastShared returns the latest start of a segment in the backup that is a time in the local log too, or 0.
func (p *planner) lastShared(spans []manifest.Span) (int64, error) {
	for _, span := range slices.Backward(spans) {
		for _, e := range slices.Backward(span.Segments) {
			if same, err := hasTime(p.Files, e.Time); same || err != nil {
				return e.Time, err
			}
		}
	}
	return 0, nil
}

// unrelated plans a run that shares nothing with the backup. Its older history is backfilled.
func (p *planner) unrelated() (*fork, error) {
	start := p.Files.Newest().Time
	since, err := p.tookOver()
	if since == 0 {
		since = start
	}
	return &fork{run: &manifest.Run{Kind: manifest.First, Start: start, Since: since}, from: start}, err
}

// afterGap plans a run that has the parent's commits up to end, but cannot join its files. It begins with
// the folder's snapshot of the time start.
func afterGap(parent *manifest.Run, spans []manifest.Span, end, start int64) *fork {
	f := &fork{run: &manifest.Run{Kind: manifest.AfterGap, Parent: parent.ID, Start: start, Since: start}, from: start}
	if len(spans) > 0 && end < start {
		f.gapFrom = end
	}
	return f
}

// branch plans a run that leaves behind what the parent has after a time.
func (p *planner) branch(parent *manifest.Run, spans []manifest.Span, at int64) (*fork, error) {
	if !covers(spans, at) || p.mayLackForget(spans, at) {
		return p.unrelated()
	}
	since, err := p.tookOver()
	f := &fork{run: &manifest.Run{Kind: manifest.Branched, Parent: parent.ID, Start: at, Since: since}, from: at}
	switch start, ok := p.joinAt(spans, at); {
	case segmentHolding(p.Files, at) == nil:
		f.from, f.gapFrom = p.Files.Newest().Time, at
	case ok && !p.mayLackForget(spans, start): // a node that was sent the restored log has its own segments
		f.run.Start, f.from = start, start
	default:
		return p.unrelated()
	}
	return f, err
}

// mayLackForget reports whether the folder may still have a key that is erased from the files which a
// restore of a time reads. Its later changes to that key could not be replayed on those files.
func (p *planner) mayLackForget(spans []manifest.Span, at int64) bool {
	if p.link.Restored != nil && !p.forced {
		return false // the restore has erased the same keys
	}
	return len(p.manifest.Forgets) > 0 || slices.ContainsFunc(spans, func(span manifest.Span) bool {
		return span.Contains(at) && slices.ContainsFunc(span.Since(at).Until(at).Entries(), func(e manifest.Entry) bool { return e.Erased })
	})
}

// tookOver returns the time from which the folder, and not its predecessor, says what the server held:
// its start, or its first commit if that is earlier, but after all that the predecessor shipped. It
// returns 0 if there is no predecessor.
func (p *planner) tookOver() (int64, error) {
	before := p.predecessor(p.manifest)
	if before == nil {
		return 0, nil
	}
	end := max(before.End(), before.Since)
	since := p.opened
	if before.Shard == p.role.shard() && p.isMember(p.manifest) {
		since = p.now // the node may have run since long before it led
	}
	first, err := firstCommitAfter(p.Files, end)
	if first != 0 {
		since = min(since, first)
	}
	return max(since, end+1), err
}
