package datadir

import (
	"bytes"
	"context"
	"math"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A Rename is a commit.Rename effect and its place in the log. Its value is what its source held
// just before that place. Before a source is erased, that value is logged as a commit.RenamedValue.
type Rename struct {
	*commit.Effect
	Files        *FileSet
	Segment      *File
	Offset, Time int64
}

// A RenameReader fills an empty Replay with a Rename's key, as the Rename left it. It returns
// kv.ErrNoValue if a repair has taken the value out of the files.
type RenameReader func(ctx context.Context, r Rename, into *keyspace.Replay) error

// PlayRename is a RenameReader that needs no index, and reads a snapshot and the log instead.
func PlayRename(ctx context.Context, r Rename, into *keyspace.Replay) error {
	db, key, named := r.Source()
	if !named {
		return playRenamedValue(ctx, r, into)
	}
	p := Playback{Into: into, before: &r, Keep: func(d int, k []byte, _ int64) bool { return d == db && bytes.Equal(k, key) }}
	if err := p.PlayPast(ctx, r.Files, r.Time-1); err != nil {
		return err
	}
	if err := p.Advance(ctx, r.Files, r.Time); err != nil {
		return err
	}
	if !into.HasSource(r.Effect) { // it is hidden, or its erasure has begun
		return playRenamedValue(ctx, r, into)
	}
	return into.Apply(r.Time, r.Effect)
}

// playRenamedValue looks through the rest of the log for the value of a Rename.
func playRenamedValue(ctx context.Context, r Rename, into *keyspace.Replay) error {
	var e commit.Effect
	found := false
	err := r.Files.Walk(ctx, &history.Cursor{Time: r.Time}, math.MaxInt64, func(f *File, frame segment.Frame) error {
		err := f.EachEffect(frame, &e, func(*commit.Reader) error {
			if !e.Completes(r.Effect) {
				return nil
			}
			found = true
			stands := e.InPlaceOf(r.Effect)
			return into.Apply(r.Time, &stands)
		})
		if err == nil && found && frame.Kind == segment.End {
			return ErrStop // the value is one commit, and what follows may be a torn tail
		}
		return err
	})
	if err == nil && !found {
		return kv.ErrNoValue
	}
	return err
}
