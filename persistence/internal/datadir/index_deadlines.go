package datadir

import (
	"context"
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A key expires at its deadline, but the log records that only when the key is swept, which may be
// much later or never. So an index also lists records by deadline, to find what expired in a window.
const (
	// deadlineShift groups deadlines into buckets of 1,024 ms, each with one hash.
	deadlineShift = 10
	// deadlineSpan is how much of a segment one posting stands for. Writes in a row mostly have
	// the same TTL, so they share a posting.
	deadlineSpan = 4 << 10
	// maxDeadlineBuckets is about three days. For a longer window, the file is read instead.
	maxDeadlineBuckets = 1 << 18
	// fieldsBucket lists every record that leaves a hash with deadlines on its fields.
	fieldsBucket = -1
)

func deadlineHash(salt uint64, db uint16, bucket int64) index.Hash {
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], uint64(bucket))
	return index.HashOf(salt, marked(deadlineMark, db), b[:])
}

// addDeadline indexes an effect under a bucket, unless a recent posting already stands for it.
func (x *SegmentIndex) addDeadline(salt uint64, e *commit.Effect, bucket, offset int64) {
	h := deadlineHash(salt, e.DB, bucket)
	last := &x.deadlines[h/(index.MaxOffset+1)%index.Hash(len(x.deadlines))]
	if last.Offset == 0 || last.Hash != h || offset >= last.Offset+deadlineSpan {
		*last = Match{offset, h}
		x.postings = append(x.postings, h.Posting(offset))
	}
}

// A KeySearch picks the keys that a file has records of.
type KeySearch struct {
	Database int
	// Until is the time of the last commit to look at.
	Until int64
	// All picks every record. Otherwise, a record's deadline must be later than DueAfter and no
	// later than DueBy, which are Unix milliseconds, or the deadlines of its fields must reach into that span.
	All             bool
	DueAfter, DueBy int64
}

func (s *KeySearch) picks(db int, deadline int64, fields hash.Span) bool {
	return db == s.Database && (s.All || s.DueAfter < deadline && deadline <= s.DueBy || s.DueAfter < fields.Last && fields.First <= s.DueBy)
}

// SearchKeys passes to visit the key of each record that a search picks. The bytes are valid only
// during the call.
func (f *File) SearchKeys(ctx context.Context, s KeySearch, visit func(key []byte)) error {
	matches, indexed, err := f.searchDeadlines(&s)
	switch {
	case err != nil:
		return err
	case f.IsSnapshot:
		return f.Locate(f.searchLines(ctx, &s, matches, indexed, visit))
	case indexed:
		return f.Locate(f.searchFrames(ctx, &s, matches, deadlineSpan, visit))
	}
	return f.Locate(f.searchFrames(ctx, &s, []Match{{Offset: segment.HeaderSize}}, f.Size(), visit))
}

// searchDeadlines asks the index where to look, and reports whether it could tell.
func (f *File) searchDeadlines(s *KeySearch) (matches []Match, indexed bool, err error) {
	first, last := s.DueAfter>>deadlineShift, s.DueBy>>deadlineShift
	if s.All || last-first >= maxDeadlineBuckets {
		return nil, false, nil
	}
	postings, _, err := f.Postings()
	if x, stored := postings.(*index.File); err != nil || stored && x.Outdated() {
		return nil, false, err // an index of version 1 may have been written without deadlines
	}
	hashes := []index.Hash{deadlineHash(f.source().Salt, uint16(s.Database), fieldsBucket)}
	for bucket := first; bucket <= last; bucket++ {
		hashes = append(hashes, deadlineHash(f.source().Salt, uint16(s.Database), bucket))
	}
	matches, err = f.SearchAll(hashes, 0, index.MaxOffset)
	return matches, true, err
}

// searchLines reads the matching lines of a snapshot, or all lines if it is not indexed.
func (f *File) searchLines(ctx context.Context, s *KeySearch, matches []Match, indexed bool, visit func([]byte)) error {
	lines, err := f.Lines()
	if err != nil {
		return err
	}
	slice := sched.For(ctx)
	lines.Pace(func() error {
		slice.Yield()
		return ctx.Err()
	})
	take := func(line *snapshot.Line) error {
		if line.Type != snapshot.KeyLine {
			return nil
		}
		fields, err := kv.FieldSpan(&line.Entry)
		if s.picks(line.Entry.DB, line.Entry.Deadline, fields) {
			visit(line.Entry.Key)
		}
		return err
	}
	if !indexed {
		return lines.Scan(take)
	}
	for _, match := range matches {
		line, err := lines.Line(match.Offset)
		if err == nil {
			err = take(line)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// searchFrames reads the frames of a segment that start within span bytes of a match.
func (f *File) searchFrames(ctx context.Context, s *KeySearch, matches []Match, span int64, visit func([]byte)) error {
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return err
	}
	frames.ReadAhead()
	frames.LimitReadAhead(int(span))
	slice := sched.For(ctx)
	var e commit.Effect
	var offset, n int64
	for _, match := range matches {
		for offset = max(offset, match.Offset); offset < min(match.Offset+span, frames.Size); n++ {
			frame, err := frames.Frame(offset)
			if err == nil && n%YieldEvery == 0 {
				slice.Yield()
				err = ctx.Err()
			}
			if err != nil || frame.Time > s.Until {
				return err
			}
			err = f.EachEffect(frame, &e, func(*commit.Reader) error {
				if e.Op.Keyed() && s.picks(int(e.DB), e.Deadline, kv.FieldSpanAfter(&e)) {
					visit(e.Key)
				}
				return nil
			})
			if err != nil {
				return err
			}
			offset = frame.Next()
		}
	}
	return nil
}
