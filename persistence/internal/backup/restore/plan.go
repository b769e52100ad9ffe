package restore

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// ErrNoRun refuses a request for a run that the backup does not have.
var ErrNoRun = errors.New("the backup has no such run")

// limits bound what is brought beyond the data itself.
type limits struct {
	since  int64 // history is wanted back to this time
	budget int64 // for all but the oldest and the newest snapshot
	room   int64 // on the disk
	margin int64 // of room, which history leaves for the log
}

// A plan is the files that a restore brings, by one manifest.
type plan struct {
	manifest *manifest.Manifest
	run      *manifest.Run
	files    []file // newest first, since a live server replaces those soonest
	format   int
	report   storage.RestoreReport

	limits  limits // less what has been chosen so far
	failed  failures
	own     *chain
	imports []*chain
}

func newPlan(m *manifest.Manifest, req storage.RestoreRequest, l limits, failed failures) (*plan, error) {
	point, err := findPoint(m, req)
	if err != nil {
		for _, r := range m.Runs {
			if r.TailDamage != nil && errors.Is(err, r.TailDamage) {
				return nil, errNeeded(err, r.End())
			}
		}
		return nil, err
	}
	span := point.Span.Until(point.Time)
	p := &plan{manifest: m, run: point.Run, limits: l, failed: failed}
	p.own, p.imports = &chain{snapshots: span.Snapshots, segments: span.Segments}, importedChains(span.Imported)
	p.report = storage.RestoreReport{Run: p.run.ID, Time: point.Time, Earliest: span.From}
	if m.RootDamage != nil {
		p.note("used the copy of the manifest, which may be older: %v", m.RootDamage)
	}
	if point.PastEnd {
		p.note("the backup has nothing between %s and the time that was asked for", timespec.Format(point.Time))
	}
	if (req.At == 0 || point.PastEnd) && p.run.End() > point.Time {
		p.note("the writes up to %s cannot be restored: they follow a gap, and no later snapshot was shipped", timespec.Format(p.run.End()))
	}
	if err := p.avoidDamage(); err != nil {
		return nil, err
	}
	if err := p.takeData(); err != nil {
		return nil, err
	}
	saved := p.takeSaved()
	p.takeHistory()

	entries := slices.Concat(p.own.entries(), p.importedBetween(p.own.horizon(), point.Time))
	if len(saved) > 0 && saved[0].Time < p.own.horizon() {
		entries = append(entries, saved...)
	}
	p.report.Horizon = p.own.horizon()
	return p, p.list(entries)
}

// findPoint finds the moment that a request asks for.
func findPoint(m *manifest.Manifest, req storage.RestoreRequest) (manifest.Point, error) {
	if req.Run != "" {
		if r := m.Run(req.Run); r != nil {
			return m.AtIn(r, req.At)
		}
		return manifest.Point{}, fmt.Errorf("%w: %q; yore backup status lists the runs", ErrNoRun, req.Run)
	}
	if clusterAt(m, req.At) != "" {
		return manifest.Point{}, errors.New("the backup is a cluster's: restore its shards with yore restore")
	}
	point, err := m.At(manifest.Shard{}, req.At)
	if errors.Is(err, manifest.ErrNothingToRestore) && !m.HasSnapshot() {
		return point, fmt.Errorf("%w: %w", storage.ErrEmptyBackup, err)
	}
	return point, err
}

// errNeeded is the error for damage that the data depends on. until is a time that does not, or 0.
func errNeeded(damage error, until int64) error {
	if until == 0 {
		return fmt.Errorf("%w, and the data cannot be restored without it", damage)
	}
	return fmt.Errorf("%w, and the data cannot be restored without it; to give up the later writes, restore with --at %s", damage, timespec.Format(until))
}

func (p *plan) note(text string, args ...any) {
	p.report.Notes = append(p.report.Notes, fmt.Sprintf(text, args...))
}

// avoidDamage drops the files that have failed, and those that are of no use without them.
func (p *plan) avoidDamage() error {
	if err := p.mend(p.own); err != nil {
		return err
	}
	for _, c := range p.imports {
		if err := p.mend(c); err != nil {
			if !p.own.startAt(c.importedAt) {
				return err
			}
			p.note("left out the history before %s, as the slots that were imported then have damaged files", timespec.Format(c.importedAt))
		}
	}
	return nil
}

// mend shortens a chain to its newest stretch without damage, and fails if that has no snapshot.
func (p *plan) mend(c *chain) error {
	var start int64
	var cause *failure
	for _, e := range c.snapshots {
		if !e.SnapshotHeader.Logged { // a folder's history cannot reach past it
			start = e.Time
		}
	}
	var until int64
	for _, e := range from(c.segments, start) {
		if failed := p.failed.of(e); failed != nil {
			start, cause, until = e.Time+1, failed, max(failed.soundUntil, e.Time)
		}
	}
	var err error
	if cause != nil {
		err = errNeeded(cause, until)
	}
	c.snapshots = slices.DeleteFunc(slices.Clone(from(c.snapshots, start)), func(e manifest.Entry) bool {
		failed := p.failed.of(e)
		if failed != nil {
			p.note("left out the snapshot of %s: %v", timespec.Format(e.Time), failed)
			err = cmp.Or(err, errNeeded(failed, 0))
		}
		return failed != nil
	})
	if !c.startAt(start) {
		return cmp.Or(err, errors.New("the backup lacks the snapshot of some imported slots"))
	}
	if cause != nil {
		p.note("left out the history before %s: %v", timespec.Format(c.snapshots[0].Time), cause)
	}
	return nil
}

// importedBetween returns the chosen files of the imports after one time and up to another.
func (p *plan) importedBetween(after, until int64) (entries []manifest.Entry) {
	for _, c := range p.imports {
		if after < c.importedAt && c.importedAt <= until {
			entries = append(entries, c.entries()...)
		}
	}
	return entries
}

// takeData makes room for the newest snapshot and all that follows it.
func (p *plan) takeData() error {
	newest := p.own.snapshots[p.own.first]
	size := bytesOf(p.own.entries()) + bytesOf(p.importedBetween(newest.Time, p.report.Time))
	p.limits.budget -= size - newest.Bytes()
	if newest.IsCompressed { // start-up expands it
		size += newest.Size
	}
	if size > p.limits.room {
		return fmt.Errorf("%w: the data takes %d bytes, and there is room for %d", datadir.ErrDiskFull, size, max(p.limits.room, 0))
	}
	p.limits.room -= size + p.limits.margin + newest.Size // the next snapshot must fit too
	return nil
}

// takeSaved makes room for the last explicit snapshot, which LOAD reads, and returns it if it is to be brought.
func (p *plan) takeSaved() []manifest.Entry {
	var saved []manifest.Entry
	for _, span := range p.manifest.Lineage(p.run) {
		for i, e := range span.Snapshots {
			if e.SnapshotHeader.Explicit && e.Time <= p.report.Time {
				saved = span.Snapshots[i : i+1]
			}
		}
	}
	if len(saved) == 0 || saved[0].Time == p.own.horizon() {
		return nil
	}
	switch failed := p.failed.of(saved[0]); {
	case failed != nil:
		p.note("LOAD will not find the last SAVE: %v", failed)
	case bytesOf(saved) > p.limits.room:
		p.note("LOAD may not find the last SAVE, for which the disk has no room")
	default:
		p.limits.room -= bytesOf(saved)
		return saved
	}
	return nil
}

// takeHistory takes each horizon back as far as the limits allow, the shard's own first.
func (p *plan) takeHistory() {
	p.extend(p.own)
	for _, c := range p.imports {
		if c.importedAt > p.own.horizon() {
			p.extend(c)
		}
	}
}

func (p *plan) extend(c *chain) {
	for ; c.first > 0 && c.horizon() > p.limits.since; c.first-- {
		older := c.older()
		if c == p.own {
			older = append(older, p.importedBetween(older[0].Time, c.horizon())...)
		}
		size := bytesOf(older)
		counted := size - older[0].Bytes()
		if c.first < len(c.snapshots)-1 { // that snapshot is no longer the oldest
			counted += c.snapshots[c.first].Bytes()
		}
		if counted > p.limits.budget {
			return
		}
		if size > p.limits.room {
			p.note("left out the history before %s, for which the disk has no room", timespec.Format(c.horizon()))
			return
		}
		p.limits.budget, p.limits.room = p.limits.budget-counted, p.limits.room-size
	}
}

// list turns the chosen entries into files, and finds the storage format that they call for.
func (p *plan) list(entries []manifest.Entry) error {
	slices.SortStableFunc(entries, func(a, b manifest.Entry) int { return cmp.Compare(b.Time, a.Time) })
	p.format = max(format.V1, p.run.Format)
	for _, e := range entries {
		if p.format = max(p.format, e.Run.Format); e.IsCompressed {
			p.format = max(p.format, format.V2)
		}
		f := file{name: e.Name, entry: e}
		f.parts, f.lacks = p.failed.usable(e.Parts)
		p.files = append(p.files, f)
		// The server builds an index that is missing. One that has failed is no loss, so it gets no note.
		if _, failed := p.failed.usable(e.Index); failed == nil && len(e.Index) > 0 && f.lacks == nil {
			p.files = append(p.files, file{name: e.IndexName(), entry: e, parts: e.Index, isIndex: true})
		}
	}
	for _, f := range p.files {
		p.report.Bytes += f.parts.Size()
	}
	if p.format > format.Latest {
		return fmt.Errorf("the backup: %w", &format.Newer{Found: uint64(p.format), Known: format.Latest})
	}
	return nil
}
