package manifest_test

import (
	"errors"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
)

func TestPieceCanBeRepeatedButNotReplaced(t *testing.T) {
	b, _ := mt.NewBucket(t)
	id := manifest.NewID()
	write := func(log string) error {
		return b.PutPiece(t.Context(), &manifest.Piece{Run: id}, append(make([]byte, manifest.PieceHeaderSize), log...))
	}
	mt.Must(t, errors.Join(write("one"), write("one")))
	if err := write("two"); !errors.Is(err, manifest.ErrPieceTaken) {
		t.Error(err)
	}
}

func TestFoldTakesOnlyWholeCommits(t *testing.T) {
	type piece struct {
		offset, size int64
		partial      bool
	}
	for name, c := range map[string]struct {
		pieces            []piece
		size, parts, tail int64
		damaged           bool
	}{
		"finished":    {[]piece{{0, 50, false}, {50, 10, true}, {60, 10, false}}, 70, 3, 3, false},
		"unfinished":  {[]piece{{0, 50, false}, {50, 10, true}, {60, 10, true}}, 50, 1, 1, false},
		"restarted":   {[]piece{{0, 50, false}, {50, 10, true}, {50, 30, false}}, 80, 2, 3, false},
		"with a hole": {[]piece{{0, 50, false}, {51, 10, false}}, 50, 1, 1, true},
	} {
		r := &manifest.Run{ID: manifest.NewID()}
		var pieces []manifest.Piece
		for i, p := range c.pieces {
			pieces = append(pieces, manifest.Piece{Run: r.ID, Number: int64(i), Offset: p.offset, Size: p.size, Partial: p.partial})
		}
		err := r.Fold(pieces)
		if f := r.LastSegment(); f.Size != c.size || f.StoredSize() != c.size || int64(len(f.Parts)) != c.parts || r.Tail != c.tail || (err != nil) != c.damaged {
			t.Errorf("%s: %+v, tail %d, %v", name, f, r.Tail, err)
		}
	}
}

func TestCloseRunKeepsWhatTheWriterShippedMeanwhile(t *testing.T) {
	for _, merge := range []bool{false, true} {
		b, store := mt.NewBucket(t)
		w := mt.First(t, b, 10)
		w.Commit(11)
		once(store, objstore.PutRequest, "tail/", func() error {
			if w.Commit(12, 13); merge {
				w.Merge(10) // frees the number that the closing piece is about to take
			}
			return nil
		})
		m, err := manifest.NewBucket(store).CloseRun(t.Context(), w.ID)
		if err != nil || !m.Run(w.ID).Closed || m.Run(w.ID).End() != 13 {
			t.Fatalf("%+v, %v", m.Run(w.ID), err)
		}
		if err := w.TryCommit(14); !errors.Is(err, manifest.ErrPieceTaken) {
			t.Errorf("the old writer got %v", err)
		}
	}
}

func TestMissingPieceRefusesOnlyTheTimesAfterIt(t *testing.T) {
	b, store := mt.NewBucket(t)
	w := mt.First(t, b, 10)
	w.Commit(11, 12, 13)
	mt.Must(t, store.Delete(t.Context(), manifest.PieceName(w.ID, 2)))
	m := mt.Load(t, store)
	_, err := m.At(manifest.Shard{}, 11)
	mt.Must(t, err)
	for _, at := range []int64{0, 12} {
		if _, err := m.At(manifest.Shard{}, at); manifest.AsDamage(err) == nil {
			t.Errorf("time %d: %v", at, err)
		}
	}
}
