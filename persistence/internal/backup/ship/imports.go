package ship

import (
	"context"
	"errors"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// importTimes remembers when histories were imported whose slots have all left again. The catalog
// no longer says, but a restore of the time in between needs their files.
type importTimes struct {
	mu    sync.Mutex
	found map[commit.Origin]int64
}

// of returns the time of an import's commit, or 0 if that is before the horizon.
func (times *importTimes) of(ctx context.Context, h datadir.ReadHandle, in *datadir.ImportedHistory) (int64, error) {
	if in.ImportedAt != 0 {
		return in.ImportedAt, nil
	}
	times.mu.Lock()
	defer times.mu.Unlock()
	importedAt, known := times.found[in.Origin]
	if known {
		return importedAt, nil
	}
	// The commit comes soon after the end of the imported log.
	from := history.Cursor{Time: max(datadir.Last(in.Segments).Time-1, h.Files.Horizon())}
	err := h.Files.WalkEffects(ctx, &from, min(h.End, h.Files.MovedAt), func(t int64, e *commit.Effect) error {
		if e.Op != commit.ImportSlots || e.SlotImport().Origin(in.Origin.Part) != in.Origin {
			return nil
		}
		importedAt = t
		return datadir.ErrStop
	})
	if err != nil && !errors.Is(err, datadir.ErrStop) {
		return 0, err
	}
	if times.found == nil {
		times.found = make(map[commit.Origin]int64)
	}
	times.found[in.Origin] = importedAt
	return importedAt, nil
}

// missingImport returns the earliest import after a time that the bucket lacks, and its time.
// It returns nil if there is none.
func (ses *session) missingImport(ctx context.Context, h datadir.ReadHandle, v *view, after int64) (first *datadir.ImportedHistory, at int64, err error) {
	for _, in := range h.Files.Imported {
		if v.imports[in.Origin] {
			continue
		}
		t, err := ses.imports.of(ctx, h, in)
		if err != nil {
			return nil, 0, err
		}
		if t > after && (first == nil || t < at) {
			first, at = in, t
		}
	}
	return first, at, nil
}

// importLimit returns the time up to which the log may be shipped: the watermark, or just before
// an import whose files are still to be uploaded.
func (s *Shipper) importLimit(ctx context.Context, ses *session, h datadir.ReadHandle) (int64, error) {
	if len(h.Files.Imported) == 0 {
		return h.End, nil
	}
	in, at, err := ses.missingImport(ctx, h, s.viewOf(s.Bucket.Cached(), ses.run), ses.cursor.last)
	if in == nil {
		return h.End, err
	}
	s.files.nudge()
	return min(h.End, at-1), nil
}
