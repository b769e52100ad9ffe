package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// errEnough stops a walk or a scan early, and is not a failure.
var errEnough = errors.New("read far enough")

// pollEvery is how many frames or lines are read between looks at a context.
const pollEvery = 1024

// offerEvery is how many are read between offers of the core to clients.
const offerEvery = 128

// walk passes to visit each chunk after a cursor, up to and including the commit at
// end, and moves the cursor past those for which visit returns nil. The cursor must
// not be before the horizon. Nothing past the commit at end is read: that may be torn.
func (v *view) walk(ctx context.Context, at *history.Cursor, end int64, visit func(*file, segment.Frame) error) error {
	if at.Time > end || at.Time == end && at.Chunks == 0 {
		return nil
	}
	// A segment that starts at a commit's time comes after that commit.
	first := len(upTo(v.segments, at.Time-min(at.Chunks, 1))) - 1
	var frames segment.Reader
	for _, f := range between(v.segments[max(first, 0):], 0, end) {
		if err := f.frames(&frames); err != nil {
			return err
		}
		switch err := f.walk(ctx, &frames, at, end, visit); {
		case errors.Is(err, errEnough):
			return nil
		case err != nil:
			return f.folder.locate(f.name, err)
		}
	}
	*at = history.Cursor{Time: end}
	return nil
}

func (f *file) walk(ctx context.Context, frames *segment.Reader, at *history.Cursor, end int64, visit func(*file, segment.Frame) error) error {
	offset, skip := int64(segment.HeaderSize), at.Chunks
	if at.Time > f.time && at.Offset >= offset {
		if hint, err := frames.Frame(at.Offset); err == nil && follows(at, hint) {
			offset, skip = hint.Next(), 0
		}
	}
	frames.ReadAhead()
	turn := sched.For(ctx)
	for n := 1; offset < frames.Size; n++ {
		if n%offerEvery == 0 {
			turn.Yield()
		}
		frame, err := frames.Frame(offset)
		if err == nil && n%pollEvery == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		offset = frame.Next()
		switch {
		case frame.Kind == segment.Synced:
			continue
		case frame.Time > end:
			at.Time = end
			return errEnough
		case frame.Time < at.Time || frame.Time == at.Time && (at.Chunks == 0 || skip > 0):
			if at.Offset = frame.Offset; frame.Time == at.Time && skip > 0 {
				skip--
			}
			continue
		}
		if err := visit(f, frame); err != nil {
			return err
		}
		pass(at, frame)
		if at.Time == end && at.Chunks == 0 {
			return errEnough
		}
	}
	return nil
}

// follows reports whether all up to and including a frame is behind the cursor, and
// if the cursor is inside a commit, whether that is the very frame.
func follows(at *history.Cursor, f segment.Frame) bool {
	if at.Chunks > 0 {
		return f.Time == at.Time && f.Kind == segment.Part
	}
	return f.Time <= at.Time && f.Kind == segment.End
}

func pass(at *history.Cursor, f segment.Frame) {
	if f.Time != at.Time || f.Kind == segment.End {
		at.Chunks = 0
	}
	if at.Time, at.Offset = f.Time, f.Offset; f.Kind == segment.Part {
		at.Chunks++
	}
}

// effects is walk, an effect at a time. They are valid only during the call.
func (v *view) effects(ctx context.Context, at *history.Cursor, end int64, visit func(t int64, e *commit.Effect) error) error {
	var e commit.Effect
	return v.walk(ctx, at, end, func(f *file, frame segment.Frame) error {
		return f.eachEffect(frame, &e, func(*commit.Reader) error { return visit(frame.Time, &e) })
	})
}

// A playback feeds a replay with a snapshot and the log after it. Recovery, and every
// read of many keys in the past, go through it.
type playback struct {
	into *keyspace.Replay
	// keep picks keys, given the time of what is about to be applied. nil keeps all.
	keep func(db int, key []byte, t int64) bool
	// observe, if set, sees every effect.
	observe func(t int64, e *commit.Effect)
	// arrive, if set, brings in the keys of an arrival. The live store asks its journal.
	arrive func(*commit.SlotImport) error

	at      history.Cursor
	lenient bool // it started from a salvaged snapshot, so some keys are missing
}

// start loads a snapshot.
func (p *playback) start(ctx context.Context, snap *file) error {
	p.at, p.lenient = history.Cursor{Time: snap.time}, snap.snapshot.Salvaged
	turn := sched.For(ctx)
	n := 0
	return snap.scanLines(func(line *snapshot.Line) error {
		if n%offerEvery == 0 {
			turn.Yield()
		}
		switch e := &line.Entry; line.Type {
		case snapshot.HeaderLine:
			p.into.RestoreVersions(commit.Versions{MaxRemoved: line.Header.Floor, MaxLost: line.Header.Spent})
		case snapshot.GraveLine:
			p.into.RestoreVersions(commit.Versions{Removed: []commit.RemovedVersion{line.Grave}})
		case snapshot.RangesLine:
			p.into.SetRangeState(line.Ranges.Set, line.Ranges.Place)
		case snapshot.LibraryLine:
			p.into.SetLibrary(line.Library.Name, line.Library.Code)
		case snapshot.KeyLine:
			if p.keep != nil && !p.keep(e.DB, e.Key, snap.time) {
				break
			}
			if err := p.into.Load(e); err != nil {
				return snap.folder.damage(snap.name, line.Offset, err.Error())
			}
		}
		if n++; n%pollEvery == 0 {
			return ctx.Err()
		}
		return nil
	})
}

// advance applies the commits up to and including end.
func (p *playback) advance(ctx context.Context, v *view, end int64) error {
	var e commit.Effect
	return v.walk(ctx, &p.at, end, func(f *file, frame segment.Frame) error {
		return f.eachEffect(frame, &e, func(*commit.Reader) error {
			if p.observe != nil {
				p.observe(frame.Time, &e)
			}
			if p.keep != nil && e.Op.Keyed() && !p.keep(int(e.DB), e.Key, frame.Time) {
				return nil
			}
			if e.Op == commit.ImportSlots && p.arrive != nil {
				if err := p.arrive(e.SlotImport()); err != nil {
					return err
				}
			}
			err := p.into.Apply(frame.Time, &e)
			if err == nil || p.lenient && errors.Is(err, kv.ErrNoValue) {
				return nil
			}
			if e.Op == commit.ImportSlots {
				return err // it is about the arrival's files
			}
			return f.folder.damage(f.name, frame.Offset, err.Error())
		})
	})
}

// play brings the replay to a time, which is not before the horizon.
func (p *playback) play(ctx context.Context, v *view, t int64) error {
	if err := p.start(ctx, last(upTo(v.snapshots, t))); err != nil {
		return err
	}
	return p.advance(ctx, v, t)
}
