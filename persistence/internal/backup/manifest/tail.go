package manifest

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// PutPiece seals and creates a piece. object is PieceHeaderSize spare bytes, and then from 1 to
// MaxPart bytes of log. It fails with ErrPieceTaken if the number has other contents.
//
// After any other error the piece may exist, so the next call must be for the very same bytes.
func (b *Bucket) PutPiece(ctx context.Context, p *Piece, object []byte) error {
	p.Seal(object)
	if err := p.check(); err != nil {
		return err
	}
	_, err := b.store.Put(ctx, p.Name(), object, objstore.IfAbsent)
	if !errors.Is(err, objstore.ErrConflict) {
		return err
	}
	// An earlier attempt may have succeeded, and lost its reply.
	found := make([]byte, PieceHeaderSize)
	err = readFailure(p.Name(), b.store.ReadAt(ctx, p.Name(), found, 0))
	if AsDamage(err) != nil || err == nil && !bytes.Equal(found, object[:PieceHeaderSize]) {
		return ErrPieceTaken
	}
	return err
}

// ReadPiece fetches the header of a piece, in one request.
func (b *Bucket) ReadPiece(ctx context.Context, run string, number int64) (Piece, error) {
	name, header := PieceName(run, number), make([]byte, PieceHeaderSize)
	if err := b.store.ReadAt(ctx, name, header, 0); err != nil {
		return Piece{}, readFailure(name, err)
	}
	p, err := decodePiece(name, header)
	if err != nil {
		return Piece{}, &DamageError{name, err.Error()}
	}
	return p, nil
}

// NextPiece returns the number after the last piece of a run, by a listing.
func (b *Bucket) NextPiece(ctx context.Context, r *Run) (int64, error) {
	next, after := r.Tail, ""
	if next > 0 {
		after = PieceName(r.ID, next-1)
	}
	for object, err := range b.store.List(ctx, tailFolder(r.ID), after) {
		if err != nil {
			return 0, err
		}
		if _, number, ok := parsePieceName(object.Name); ok {
			next = max(next, number+1)
		}
	}
	return next, nil
}

// maxTail bounds the pieces that are read for one run. A writer folds long before it has as many.
const maxTail = 1 << 16

// ReadTail returns the pieces that a run has not folded, in order. That takes a listing, and a request
// for each. With a *DamageError it returns the pieces before the damaged one.
//
// If the run's writer is alive, it may fold and delete pieces meanwhile. LoadWithTails allows for that.
func (b *Bucket) ReadTail(ctx context.Context, r *Run) ([]Piece, error) {
	if r.Closed {
		return nil, nil
	}
	next, err := b.NextPiece(ctx, r)
	if err != nil {
		return nil, err
	}
	pieces := make([]Piece, min(next-r.Tail, maxTail))
	errs := inParallel(len(pieces), func(i int) (err error) {
		pieces[i], err = b.ReadPiece(ctx, r.ID, r.Tail+int64(i))
		return err
	})
	if err = joinDamage(errs); err != nil && AsDamage(err) == nil {
		return nil, err
	}
	for i := range pieces {
		if errs[i] != nil {
			return pieces[:i], errs[i]
		}
		if pieces[i].Closing {
			return pieces[:i+1], nil
		}
	}
	return pieces, nil
}

// Fold makes pieces into parts of the run's segments, and advances Tail. It skips the pieces that are
// before Tail, and leaves the Partial ones at the end. With a *DamageError it has folded those before.
//
// A piece continues the one before it, or else its segment's whole commits. In that case the
// Partial pieces before it are dropped.
func (r *Run) Fold(pieces []Piece) error {
	var partial Parts // of the segment of the piece before, up to that piece's end
	var prev *Piece
	next := r.Tail
	for i := range pieces {
		p := &pieces[i]
		if p.Number < r.Tail || r.Closed {
			continue
		}
		if p.Run != r.ID || p.Number != next {
			return &DamageError{PieceName(r.ID, next), missing}
		}
		next++
		if p.Closing {
			r.Tail, r.Closed = p.Number, true
			break
		}
		if prev != nil && (p.Segment != prev.Segment || p.Offset != prev.Offset+prev.Size) {
			partial = nil
		}
		prev, partial = p, append(partial, p.Part())
		if p.Partial {
			continue
		}
		if err := r.extend(p, partial); err != nil {
			return err
		}
		r.Tail, r.Format, partial = next, max(r.Format, p.Format), nil
	}
	return nil
}

// extend adds parts to a segment. last is the piece that they end with.
func (r *Run) extend(last *Piece, parts Parts) error {
	name, end := datadir.SegmentName(last.Segment.Start), last.Offset+last.Size
	f := &File{Name: name, SegmentHeader: last.Segment}
	if old := r.File(name); old != nil {
		if old.SegmentHeader == last.Segment && old.Size >= end {
			return nil // the segment was uploaded as a whole
		}
		f = old.Clone()
	}
	if f.SegmentHeader != last.Segment || f.IsCompressed || f.Size != end-parts.Size() {
		return &DamageError{parts[0].Object, fmt.Sprintf("it does not continue %s at offset %d", name, f.Size)}
	}
	f.Parts, f.Index, f.Size, f.Last = append(f.Parts, parts...), nil, end, last.Last
	r.Put(f)
	if prev := r.File(datadir.SegmentName(f.SegmentHeader.PrevStart)); prev != nil && !prev.Sealed && f.Follows(prev) {
		prev = prev.Clone()
		prev.Sealed = true
		r.Put(prev)
	}
	return nil
}

// LoadWithTails is Load, with every run's tail folded into its files. That is done only in memory.
// Damage in a tail is no error here: see Run.TailDamage.
func (b *Bucket) LoadWithTails(ctx context.Context) (*Manifest, error) {
	m, err := b.Load(ctx)
	if err != nil {
		return nil, err
	}
	tails := make(map[string]tail)
	for range maxAttempts {
		var read bool
		for _, r := range m.Runs {
			if t, ok := tails[r.ID]; r.Closed || ok && t.holdsFor(r) {
				continue
			}
			pieces, err := b.ReadTail(ctx, r)
			if err != nil && AsDamage(err) == nil {
				return nil, err
			}
			tails[r.ID], read = tail{r.Tail, pieces, AsDamage(err)}, true
		}
		if !read {
			return m.withTails(tails), nil
		}
		if m, err = b.Load(ctx); err != nil {
			return nil, err
		}
	}
	return nil, errBusy
}

// A tail is what ReadTail returned for a run whose Tail was first.
type tail struct {
	first  int64
	pieces []Piece
	damage *DamageError
}

// holdsFor reports whether the tail can be used with a later state of its run. A fold in between
// does no harm if the reader had already read every piece that the fold took.
func (t tail) holdsFor(r *Run) bool {
	return r.Tail == t.first || r.Tail > t.first && t.damage == nil && r.Tail <= t.first+int64(len(t.pieces))
}

func (m *Manifest) withTails(tails map[string]tail) *Manifest {
	m = m.Clone()
	for _, r := range m.Runs {
		if t, ok := tails[r.ID]; ok && !r.Closed {
			if r.TailDamage = AsDamage(r.Fold(t.pieces)); r.TailDamage == nil {
				r.TailDamage = t.damage
			}
		}
	}
	return m
}

// CloseRun fences a run's writer with a closing piece, and folds the tail. The run's End is then final.
// It may be repeated. A damaged tail is cut off at the damage.
func (b *Bucket) CloseRun(ctx context.Context, id string) (*Manifest, error) {
	for range maxAttempts {
		m, err := b.Load(ctx)
		if err != nil {
			return nil, err
		}
		r := m.Run(id)
		if r == nil || r.Closed {
			return m, nil
		}
		closing, err := b.fence(ctx, r)
		if err != nil {
			return nil, err
		}
		pieces, err := b.ReadTail(ctx, r)
		if err != nil && AsDamage(err) == nil {
			return nil, err
		}
		m, err = b.Edit(ctx, func(m *Manifest) error {
			now := m.Run(id)
			if now == nil || now.Closed {
				return nil
			}
			// After a fold, the closing piece may have the number of a piece that was deleted.
			if now.Tail != r.Tail {
				return errBusy
			}
			if _ = now.Fold(pieces); !now.Closed {
				now.Tail, now.Closed = closing, true
			}
			return nil
		})
		if !errors.Is(err, errBusy) {
			return m, err
		}
	}
	return nil, errBusy
}

// fence makes sure that a run's last piece is a closing one, and returns its number.
func (b *Bucket) fence(ctx context.Context, r *Run) (int64, error) {
	next, err := b.NextPiece(ctx, r)
	if err != nil {
		return 0, err
	}
	if next > r.Tail {
		last, err := b.ReadPiece(ctx, r.ID, next-1)
		if last.Closing || err != nil && AsDamage(err) == nil {
			return next - 1, err
		}
	}
	for range maxAttempts {
		err := b.PutPiece(ctx, &Piece{Run: r.ID, Number: next, Closing: true}, make([]byte, PieceHeaderSize))
		if !errors.Is(err, ErrPieceTaken) {
			return next, err
		}
		next++
	}
	return 0, errBusy
}
