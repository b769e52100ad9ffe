package datadir

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// ErrStop is what a visitor returns to end a walk or a scan early. It is not a failure.
var ErrStop = errors.New("read far enough")

// PollEvery is how many frames or lines are read between checks of a context.
const PollEvery = 1024

// YieldEvery is how many frames or lines are read between chances for clients to run.
const YieldEvery = 128

// compressedReadAhead is small, so that a short walk decodes few blocks that it does not need.
const compressedReadAhead = 8 << 10

// Walk passes to visit each chunk after a cursor, up to and including the commit at end. It
// moves the cursor past each chunk for which visit returns nil. The cursor must not be before
// the horizon. Nothing past the commit at end is read, because that part may be half written.
func (set *FileSet) Walk(ctx context.Context, at *history.Cursor, end int64, visit func(*File, segment.Frame) error) error {
	if at.Time > end || at.Time == end && at.Chunks == 0 {
		return nil
	}
	// A segment that starts at a commit's time comes after that commit.
	first := len(UpTo(set.Segments, at.Time-min(at.Chunks, 1))) - 1
	var frames segment.Reader
	for _, f := range Between(set.Segments[max(first, 0):], 0, end) {
		if err := f.Frames(&frames); err != nil {
			return err
		}
		switch err := f.walk(ctx, &frames, at, end, visit); {
		case errors.Is(err, ErrStop):
			return nil
		case err != nil:
			return f.dir.locate(f.Name, err)
		}
	}
	*at = history.Cursor{Time: end}
	return nil
}

func (f *File) walk(ctx context.Context, frames *segment.Reader, at *history.Cursor, end int64, visit func(*File, segment.Frame) error) error {
	offset, _, err := f.Around(at.Time - min(at.Chunks, 1))
	if err != nil {
		return err
	}
	skip := at.Chunks
	if at.Time > f.Time && at.Offset >= offset {
		if hint, err := frames.Frame(at.Offset); err == nil && canResumeAfter(at, hint) {
			offset, skip = hint.Next(), 0
		}
	}
	if offset == segment.HeaderSize {
		if offset, err = f.offsetBefore(frames, at.Time-min(at.Chunks, 1)); err != nil {
			return err
		}
	}
	frames.ReadAhead()
	if f.IsCompressed {
		frames.LimitReadAhead(compressedReadAhead)
	}
	slice := sched.For(ctx)
	for n := 1; offset < frames.Size; n++ {
		if n%YieldEvery == 0 {
			slice.Yield()
		}
		frame, err := frames.Frame(offset)
		if err == nil && n%PollEvery == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		offset = frame.Next()
		switch {
		case frame.Kind == segment.Synced:
			continue
		case f.cutBefore(frame.Time):
			return nil
		case frame.Time > end:
			at.Time = end
			return ErrStop
		case frame.Time < at.Time || frame.Time == at.Time && (at.Chunks == 0 || skip > 0):
			at.Offset = frame.Offset
			if frame.Time == at.Time && skip > 0 {
				skip--
			}
			continue
		}
		if err := visit(f, frame); err != nil {
			return err
		}
		movePast(at, frame)
		if at.Time == end && at.Chunks == 0 {
			return ErrStop
		}
	}
	return nil
}

// canResumeAfter reports whether a read from the cursor may start just after a frame. Inside a
// commit, the frame must be one of that commit's. Otherwise it must end a commit already read.
func canResumeAfter(at *history.Cursor, f segment.Frame) bool {
	if at.Chunks > 0 {
		return f.Time == at.Time && f.Kind == segment.Part
	}
	return f.Time <= at.Time && f.Kind == segment.End
}

// movePast puts the cursor just after a frame.
func movePast(at *history.Cursor, f segment.Frame) {
	if f.Time != at.Time || f.Kind == segment.End {
		at.Chunks = 0
	}
	at.Time, at.Offset = f.Time, f.Offset
	if f.Kind == segment.Part {
		at.Chunks++
	}
}

// WalkEffects is Walk, one effect at a time. An effect is valid only during the call.
func (set *FileSet) WalkEffects(ctx context.Context, at *history.Cursor, end int64, visit func(t int64, e *commit.Effect) error) error {
	var e commit.Effect
	return set.Walk(ctx, at, end, func(f *File, frame segment.Frame) error {
		return f.EachEffect(frame, &e, func(*commit.Reader) error { return visit(frame.Time, &e) })
	})
}
