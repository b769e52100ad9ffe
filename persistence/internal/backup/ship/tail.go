package ship

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// The manifest is read again this often, to notice a bucket that has been emptied or replaced.
	busyCheck = int64(time.Minute)
	idleCheck = int64(time.Hour)

	// maxPieces is how many pieces may wait to be folded. Every reader has to fetch each of them.
	maxPieces = 16 * foldPieces
)

var errNotFolded = errors.New("the newest log cannot be listed in the manifest, so no more is shipped")

// stepTail attaches, or ships one piece.
func (s *Shipper) stepTail(ctx context.Context) (more bool, err error) {
	r, ses := s.current()
	switch {
	case !r.ships:
		s.tail.buf = nil
		return false, nil
	case ses == nil:
		return s.attach(ctx, r)
	}
	more, err = s.shipPiece(ctx, ses)
	return s.endOn(ses, more, err)
}

func (s *Shipper) shipPiece(ctx context.Context, ses *session) (more bool, err error) {
	if ses.unsent == nil {
		if err := s.hold(func(h datadir.ReadHandle) error { return s.readPiece(ctx, ses, h) }); err != nil {
			return false, err
		}
	}
	k := ses.unsent
	if k == nil {
		s.tail.buf = nil
		return false, errors.Join(s.check(ctx, ses, idleCheck), s.recordSlots(ctx, ses))
	}
	if err := s.check(ctx, ses, busyCheck); err != nil {
		return false, err
	}
	if err := s.recordSlots(ctx, ses); err != nil {
		return false, err
	}
	if err := s.recordBlankedLog(ctx, ses, ses.cursor.last); err != nil {
		return false, err
	}
	if err := s.BeforeShipping(ctx); err != nil {
		return false, err
	}
	if err := s.Bucket.PutPiece(ctx, &k.piece, k.object); err != nil {
		return false, err
	}
	ses.cursor, ses.number, ses.unsent = k.after, ses.number+1, nil
	return s.notePiece(ses, k), nil
}

// readPiece sets ses.unsent, if there is anything to ship.
func (s *Shipper) readPiece(ctx context.Context, ses *session, h datadir.ReadHandle) error {
	now := s.Clock.Tick()
	limit, err := s.importLimit(ctx, ses, h)
	if err != nil {
		return err
	}
	f, err := s.advance(ses, h.Files, limit)
	if err != nil {
		return err
	}
	k, err := ses.cursor.read(f, limit, s.partSize(), s.tail.buffer)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.session != ses:
	case k == nil:
		if s.shipped = max(s.shipped, limit); limit == h.End {
			s.waitingSince = now
		}
	case len(ses.pieces) >= maxPieces && !slices.ContainsFunc(ses.pieces, isPartial):
		return errNotFolded
	default:
		k.piece.Run, k.piece.Number, k.piece.Format = ses.run, ses.number, s.Dir.Format()
		_, next := segmentAt(h.Files, f.Time)
		k.full = k.full || next != nil && next.Time <= limit
		if k.readAt = now; k.first != 0 {
			s.waitingSince = k.first
		}
		ses.unsent = k
	}
	return nil
}

func isPartial(p manifest.Piece) bool { return p.Partial }

// advance returns the segment that the cursor is in, after moving it out of one that is shipped in full.
func (s *Shipper) advance(ses *session, set *datadir.FileSet, limit int64) (*datadir.File, error) {
	c := &ses.cursor
	f, next := segmentAt(set, c.segment)
	switch {
	case f == nil:
		return nil, errTrimmed
	case next == nil || next.Time > limit || c.offset < f.Size():
		return f, nil
	}
	f.DropCache()
	if !c.mixed && (c.file == nil || c.file == f) {
		s.mu.Lock()
		ses.verbatim[f] = true
		s.mu.Unlock()
	}
	*c = cursorAt(next.Time, 0, next.Time)
	return next, nil
}

// notePiece records that a piece is in the bucket, and reports whether more log is known to wait.
func (s *Shipper) notePiece(ses *session, k *chunk) (more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ses.pieces, ses.position = append(ses.pieces, k.piece), k.after.position
	if s.session == ses && !k.piece.Partial {
		s.shipped = max(s.shipped, k.piece.Last)
		if s.waitingSince = k.readAt; k.full {
			s.waitingSince = s.shipped
		}
	}
	if s.foldDue(ses) {
		s.files.nudge()
	}
	return k.full || s.Manual || s.finishing.Load()
}

// check makes sure that the bucket still has the run, unless it did so within the given time.
func (s *Shipper) check(ctx context.Context, ses *session, within int64) error {
	now := s.Clock.Tick()
	if now-ses.checkedAt < within {
		return nil
	}
	s.mu.Lock()
	folded := ses.number - int64(len(ses.pieces))
	s.mu.Unlock()
	m, err := s.Bucket.Load(ctx)
	if err != nil {
		return err
	}
	run, err := ses.runIn(m)
	switch {
	case err != nil:
		return err
	case run.Tail < folded || run.Tail > ses.number:
		return errRunLost
	case m.RootDamage != nil:
		s.Dir.Logger.Warn("mending the backup's manifest from its copy", "error", m.RootDamage)
		if err := s.edit(ctx, ses, func(*manifest.Run) error { return nil }); err != nil {
			return err
		}
	}
	ses.checkedAt = now
	return s.consumeTakeOver()
}

// recordSlots brings the run's record of the shard's slots up to date.
func (s *Shipper) recordSlots(ctx context.Context, ses *session) error {
	if ses.role.Slots == nil {
		return nil
	}
	latest := ses.role.Slots()
	if run := s.Bucket.Cached().Run(ses.run); run != nil && slices.Equal(run.Slots, run.Slots.Then(latest)) {
		return nil
	}
	return s.edit(ctx, ses, func(run *manifest.Run) error {
		run.Slots = run.Slots.Then(latest)
		return nil
	})
}

// partSize returns the most bytes in a piece or a part. It follows a small segment size down.
func (s *Shipper) partSize() int64 {
	if size := s.Options().SegmentSize; size > 0 {
		return min(max(size/4, 4<<10), manifest.MaxPart)
	}
	return manifest.MaxPart
}
