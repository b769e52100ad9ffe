package datadir

import (
	"context"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/persistence/internal/summary"
)

// A sealed segment's summary is kept in its index file, so it serves the plain and the compressed
// form alike, and goes when a key is erased from the segment. A summary names keys, so it is
// finished only under File.building, which Erase takes to remove the index:
//
//   - A build that began before a key was forgotten ends before that removal.
//   - A later build leaves the key out, even if it reads a copy of the segment from before the erasure.

// A KeyFilter says which keys summaries must leave out.
type KeyFilter interface {
	// Shows reports whether what happened to a key at time t may be seen.
	Shows(db int, key []byte, t int64) bool
	// Exclusion changes whenever Shows changes for any reason other than a forgotten key.
	Exclusion() uint64
	// Forgets changes whenever a key is forgotten.
	Forgets() uint64
}

// Summary returns the summary of a sealed segment. One that is missing, damaged or made for another
// Exclusion is built first. If it cannot be stored, as in storage format 1, it is kept in memory
// until the file is closed.
//
// It may still count keys that have been forgotten and not yet erased. For a remote segment none is
// built, so it may be nil.
func (f *File) Summary(ctx context.Context) (*summary.Summary, error) {
	if s := f.readSummary(); s != nil || f.IsRemote() {
		return s, nil
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	defer f.lockForBuild()()
	if s := f.readSummary(); s != nil {
		return s, nil
	}
	if f.dir.Format() >= format.V2 && f.buildIndexLocked() == nil {
		if s := f.readSummary(); s != nil {
			return s, nil
		}
	}
	encoded, err := f.buildSummary()
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	f.unstoredSummary = encoded
	f.mu.Unlock()
	return summary.Decode(encoded)
}

// readSummary returns nil if there is no summary that can be used.
func (f *File) readSummary() *summary.Summary {
	f.mu.Lock()
	encoded := f.unstoredSummary
	f.used = true
	f.mu.Unlock()
	if f.IsRemote() && f.remote.until == 0 {
		if stored, _ := f.openRemoteIndex(); stored != nil { // a read of the segment meets the error again
			encoded, _ = stored.Summary()
		}
	} else if encoded == nil && f.HasIndex() {
		postings, _, err := f.openIndex()
		if stored, ok := postings.(*index.File); ok && err == nil {
			encoded, _ = stored.Summary() // after a failure there is nothing to decode
		}
	}
	s, err := summary.Decode(encoded)
	if err != nil || s.Exclusion != f.dir.Filter.Exclusion() {
		return nil
	}
	return s
}

// summaryToStore returns the summary for a segment's index file, or nil if it is to have none.
// It needs lockForBuild.
func (f *File) summaryToStore(x *SegmentIndex) ([]byte, error) {
	if !f.dir.storesSummaries() {
		return nil, nil
	}
	// A frame whose write failed has left the index, but cannot be taken out of the summary. Nor can a forgotten key.
	if s := x.summary; s != nil && s.builder != nil && s.frames == x.frames && s.forgets == f.dir.Filter.Forgets() {
		encoded := s.builder.Finish()
		s.builder = nil
		return encoded, nil
	}
	return f.buildSummary()
}

func (d *Dir) storesSummaries() bool { return d.Filter != nil && d.Format() >= format.V2 }

func (d *Dir) newSummaryBuilder() *summary.Builder {
	filter := d.Filter
	return summary.NewBuilder(filter.Exclusion(), func(w *summary.Write) bool { return filter.Shows(int(w.DB), w.Key, w.Time) })
}

// A runningSummary is built while its segment is written, which costs a fraction of reading
// the segment back.
type runningSummary struct {
	builder *summary.Builder // nil once the segment is sealed and this is finished
	frames  int              // how many have been added
	forgets uint64           // KeyFilter.Forgets before the first
}

// newRunningSummary returns nil if summaries are not stored.
func (d *Dir) newRunningSummary() *runningSummary {
	if !d.storesSummaries() {
		return nil
	}
	return &runningSummary{builder: d.newSummaryBuilder(), forgets: d.Filter.Forgets()}
}

// beginFrame returns the builder that is to get the frame's effects, or nil if there is none.
func (s *runningSummary) beginFrame(frame *segment.Frame) *summary.Builder {
	if s == nil {
		return nil
	}
	if s.frames++; frame.Kind != segment.Synced {
		s.builder.BeginChunk(frame)
	}
	return s.builder
}

// buildSummary needs lockForBuild.
func (f *File) buildSummary() ([]byte, error) {
	b := f.dir.newSummaryBuilder()
	var slice sched.TimeSlice
	frames := 0
	_, err := f.scanFrames(func(frame segment.Frame) error {
		if frames++; frames%YieldEvery == 0 {
			slice.Yield()
		}
		if err := b.Add(frame); err != nil {
			return f.Damage(frame.Offset, err.Error())
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return b.Finish(), nil
}

// removeIndexForErasure durably removes the index, once any build of it has ended. Writers may be
// waiting if this is the active segment, but then there is no build and no index file.
func (f *File) removeIndexForErasure() error {
	f.building.Lock()
	defer f.building.Unlock()
	if err := f.dir.fs.Remove(f.IndexName()); err != nil {
		return ignoreMissing(err)
	}
	return f.dir.Sync()
}
