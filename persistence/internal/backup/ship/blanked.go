package ship

import (
	"context"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A shard's folder erases the slots that have moved away, and its backup keeps them. The erasure waits
// for the Shipper, but not for a store that fails. What is shipped after that may be blanked, and the
// run records the times that it can therefore not restore.
//
// A change to a key cannot be replayed if the key's earlier bytes are blanked. So a blanked file
// is never put before log that was shipped whole. Nor does a new leader, whose log may be whole,
// join its predecessor's inside a blanked stretch: it ships that stretch again.

// recordBlankedLog is called after the log that follows a time has been read, and before it is shipped.
func (s *Shipper) recordBlankedLog(ctx context.Context, ses *session, after int64) error {
	blanked := manifest.Interval{From: after, Until: s.BlankedUntil()}
	if run := s.Bucket.Cached().Run(ses.run); blanked.From >= blanked.Until || run != nil && isBlanked(run, blanked) {
		return nil
	}
	return s.edit(ctx, ses, func(run *manifest.Run) error {
		addBlanked(run, blanked)
		return nil
	})
}

// isBlanked reports whether a run has recorded all of an interval.
func isBlanked(run *manifest.Run, in manifest.Interval) bool {
	return slices.ContainsFunc(run.Blanked, func(b manifest.Interval) bool { return b.From <= in.From && in.Until <= b.Until })
}

func addBlanked(run *manifest.Run, in manifest.Interval) {
	if in.From < in.Until && !isBlanked(run, in) {
		run.Blanked = append(run.Blanked, in)
	}
}

// mayShip reports whether the run can use the folder's snapshot of a time.
func (c *chooser) mayShip(snapshot int64) bool {
	log := manifest.Interval{From: max(snapshot, c.run.Start), Until: c.blankedUntil}
	return log.From >= log.Until || isBlanked(c.run, log)
}

// blankedBy returns the times for which a task's files may lack slots.
func (c *chooser) blankedBy(t *task) manifest.Interval {
	from := c.blankedUntil
	if t.replaces == nil && t.importedAt == 0 { // the log after an import is recorded in its place
		for _, f := range t.files {
			from = min(from, f.Time-1)
		}
	}
	return manifest.Interval{From: from, Until: c.blankedUntil}
}
