package prune

import (
	"math"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const never = math.MaxInt64

// A selection is what must stay of a manifest.
type selection struct {
	current map[*manifest.Run]bool // the runs that answer for some time from the cutoff on
	files   map[placedFile]bool
}

type placedFile struct {
	run  *manifest.Run
	file *manifest.File
}

// retain removes what no restore to the cutoff or a later time needs, and reports whether m changed.
func retain(m *manifest.Manifest, cutoff int64) (changed bool) {
	keep := selection{current: make(map[*manifest.Run]bool), files: make(map[placedFile]bool)}
	for r, until := range replacedAt(m) {
		if until > cutoff && !r.Expired {
			keep.addRun(m, r, cutoff)
		}
	}
	for _, r := range m.Runs {
		had := len(r.Files)
		r.RemoveFunc(func(f *manifest.File) bool { return !keep.files[placedFile{r, f}] })
		changed = changed || len(r.Files) < had || r.Expired == keep.current[r]
		r.Expired = !keep.current[r]
	}
	had := len(m.Runs)
	removeEmptyRuns(m)
	return changed || len(m.Runs) < had
}

// replacedAt returns for each run the time from which it no longer says what the server held.
// Only a run that can be restored replaces another.
func replacedAt(m *manifest.Manifest) map[*manifest.Run]int64 {
	until := make(map[*manifest.Run]int64, len(m.Runs))
	liveIsSafe := allRestorable(m)
	for _, shard := range m.Shards() {
		end := int64(never)
		if liveIsSafe && !m.IsLive(shard) {
			end = leftAt(m, m.Head(shard))
		}
		for _, r := range slices.Backward(m.RunsOf(shard)) {
			until[r] = end
			if r.Since < end && (r.Expired || len(m.Lineage(r)) > 0) {
				end = r.Since
			}
		}
	}
	return until
}

// allRestorable reports whether there are live shards, and each has a state to restore.
func allRestorable(m *manifest.Manifest) (ok bool) {
	for _, shard := range m.Shards() {
		if m.IsLive(shard) {
			if ok = len(m.Lineage(m.Head(shard))) > 0; !ok {
				return false
			}
		}
	}
	return ok
}

// leftAt returns when the shard of a head was retired, or another cluster or server took over the backup.
func leftAt(m *manifest.Manifest, head *manifest.Run) int64 {
	if head.Retired != 0 {
		return head.Retired
	}
	for _, r := range m.Runs[slices.Index(m.Runs, head):] {
		if r.Shard.Cluster != head.Shard.Cluster {
			return max(r.Since, head.End())
		}
	}
	return never
}

// addRun keeps a run's lineage from the newest snapshot at or before the cutoff. That snapshot stays
// even if its span ends before the cutoff, because the rest of the span may be in the tail.
func (s selection) addRun(m *manifest.Manifest, r *manifest.Run, cutoff int64) {
	s.current[r] = true
	spans := m.Lineage(r)
	if r.Kind == manifest.Continued && !r.Closed && len(spans) > 0 && r.End() < spans[len(spans)-1].To {
		cutoff = min(cutoff, r.Start) // once it has caught up, its parent's later snapshots are cut off
	}
	for len(spans) > 1 && spans[1].From <= cutoff {
		spans = spans[1:]
	}
	var from int64
	if len(spans) > 0 && spans[0].From <= cutoff {
		spans[0] = spans[0].Since(cutoff)
		from = spans[0].From
	}
	for _, span := range spans {
		for _, e := range span.Entries() {
			s.files[placedFile{e.Run, e.File}] = true
			if e.Cut > e.End() { // only the next segment shows that the log reaches the cut
				s.files[placedFile{e.Run, e.Run.SegmentAfter(e.Time)}] = true
			}
		}
	}
	// Files that are in no span yet may be waiting for an upload that joins them to one.
	for _, f := range r.Files {
		if f.ImportedAt > from || !f.IsImported() && f.Time >= from {
			s.files[placedFile{r, f}] = true
		}
	}
	if !r.Closed {
		s.files[placedFile{r, r.LastSegment()}] = true // the tail continues it
	}
}

// removeEmptyRuns removes the expired runs that have no files, unless they link two that stay.
func removeEmptyRuns(m *manifest.Manifest) {
	isEmpty := func(r *manifest.Run) bool { return r.Expired && len(r.Files) == 0 }
	ancestorStays, descendantStays := make(map[string]bool), make(map[string]bool)
	for _, r := range m.Runs {
		parent := m.Run(r.Parent)
		ancestorStays[r.ID] = parent != nil && (!isEmpty(parent) || ancestorStays[parent.ID])
	}
	for _, r := range slices.Backward(m.Runs) {
		descendantStays[r.Parent] = descendantStays[r.Parent] || !isEmpty(r) || descendantStays[r.ID]
	}
	m.Runs = slices.DeleteFunc(m.Runs, func(r *manifest.Run) bool {
		return isEmpty(r) && (!ancestorStays[r.ID] || !descendantStays[r.ID])
	})
}
