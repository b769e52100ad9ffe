package ship

import (
	"context"
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// foldPieces is how many pieces are folded even if their segment is not sealed.
	foldPieces = 256

	// Neighbouring parts are merged into one object if they are pieces below smallPiece, or earlier
	// merges below smallMerge. So a segment has few parts, and a byte is uploaded again only a few times.
	smallPiece = 1 << 20
	smallMerge = 128 << 10
)

// Settle asks for the log so far to be folded. The function that it returns reports whether that has
// happened, and whether every upload that had begun is listed or given up. Neither waits.
func (s *Shipper) Settle() (settled func() bool) {
	end := s.Log.Watermark()
	s.mu.Lock()
	defer s.mu.Unlock()
	steps := s.steps
	s.foldUpTo = max(s.foldUpTo, end)
	s.tail.nudge()
	s.files.nudge()
	return func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		ses := s.session
		return ses != nil && ses.folded >= end && (s.oldestUpload == 0 || s.oldestUpload > steps)
	}
}

// foldDue needs s.mu.
func (s *Shipper) foldDue(ses *session) bool {
	whole := wholePieces(ses.pieces)
	if ses.folded < s.foldUpTo && s.foldUpTo <= s.shipped {
		return true
	}
	// A piece that begins a segment seals the one before, and may be where a snapshot starts.
	begins := slices.ContainsFunc(whole, func(p manifest.Piece) bool { return p.Offset == 0 })
	return begins || len(whole) >= foldPieces || len(whole) > 0 && s.finishing.Load()
}

// wholePieces leaves out the pieces at the end whose commit is not complete.
func wholePieces(pieces []manifest.Piece) []manifest.Piece {
	for len(pieces) > 0 && pieces[len(pieces)-1].Partial {
		pieces = pieces[:len(pieces)-1]
	}
	return pieces
}

// fold lists the session's pieces in the manifest, if that is due.
func (s *Shipper) fold(ctx context.Context, ses *session) (done bool, err error) {
	s.mu.Lock()
	due, pieces, upTo := s.foldDue(ses), slices.Clone(wholePieces(ses.pieces)), s.shipped
	s.mu.Unlock()
	if !due {
		return false, nil
	}
	if len(pieces) > 0 {
		if err := s.foldPieces(ctx, ses, pieces); err != nil {
			return false, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	ses.pieces, ses.folded = slices.Delete(ses.pieces, 0, len(pieces)), max(ses.folded, upTo)
	return true, nil
}

func (s *Shipper) foldPieces(ctx context.Context, ses *session, pieces []manifest.Piece) error {
	foldInto := func(run *manifest.Run) error {
		if err := run.Fold(pieces); err != nil {
			return fmt.Errorf("%w: %w", errRunLost, err)
		}
		return nil
	}
	run, err := ses.runIn(s.Bucket.Cached())
	if err != nil {
		return err
	}
	run = run.Clone()
	if err := foldInto(run); err != nil {
		return err
	}
	var merges []merge
	for _, p := range slices.CompactFunc(slices.Clone(pieces), func(a, b manifest.Piece) bool { return a.Segment == b.Segment }) {
		for _, m := range planMerges(run.File(datadir.SegmentName(p.Segment.Start)), s.partSize()) {
			if m.into, err = s.uploadMerge(ctx, ses, m); err != nil {
				return err
			}
			merges = append(merges, m)
		}
	}
	return s.edit(ctx, ses, func(run *manifest.Run) error {
		err := foldInto(run)
		for _, m := range merges {
			m.applyTo(run)
		}
		return err
	})
}

// A merge replaces neighbouring parts of a segment with one.
type merge struct {
	position // of the first byte
	parts    manifest.Parts
	into     manifest.Part // zero if the parts are to stay
}

// planMerges finds the runs of small parts in a segment, which may be nil.
func planMerges(f *manifest.File, most int64) (merges []merge) {
	if f == nil || f.IsCompressed {
		return nil
	}
	var offset, size int64 // of the next part, and of the last merge
	open := false
	for _, p := range f.Parts {
		isPiece := p.Offset != 0
		small := p.Size < smallMerge || isPiece && p.Size < smallPiece
		if small && (!open || size+p.Size > most) {
			merges, size = append(merges, merge{position: position{f.Time, offset}}), 0
		}
		if open = small; open {
			m := &merges[len(merges)-1]
			m.parts, size = append(m.parts, p), size+p.Size
		}
		offset += p.Size
	}
	return slices.DeleteFunc(merges, func(m merge) bool { return len(m.parts) < 2 })
}

// uploadMerge uploads the parts' bytes from the folder, which saves a request for each. It returns
// the zero Part if the folder no longer has those very bytes.
func (s *Shipper) uploadMerge(ctx context.Context, ses *session, m merge) (manifest.Part, error) {
	data := s.files.buffer(m.parts.Size())
	same := false
	err := s.hold(func(h datadir.ReadHandle) error {
		f, _ := segmentAt(h.Files, m.segment)
		same = f != nil && f.ReadPlain(data, m.offset) == nil
		return nil
	})
	for i, rest := 0, data; same && i < len(m.parts); i++ {
		p := m.parts[i]
		same, rest = format.Sum(0, rest[:p.Size]) == p.CRC, rest[p.Size:]
	}
	if !same {
		return manifest.Part{}, err
	}
	return s.putPart(ctx, ses, data)
}

// applyTo does nothing if the parts have been replaced meanwhile.
func (m merge) applyTo(run *manifest.Run) {
	f := run.File(datadir.SegmentName(m.segment))
	if f == nil || m.into.Size == 0 {
		return
	}
	first := slices.Index(f.Parts, m.parts[0])
	if end := first + len(m.parts); first >= 0 && end <= len(f.Parts) && slices.Equal(f.Parts[first:end], m.parts) {
		f = f.Clone()
		f.Parts = slices.Replace(f.Parts, first, end, m.into)
		run.Put(f)
	}
}
