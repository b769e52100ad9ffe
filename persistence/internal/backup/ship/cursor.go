package ship

import (
	"math"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A position is a place in the log.
type position struct {
	segment int64 // the segment's start
	offset  int64
}

// A cursor says how much of the log has been shipped. A commit that is larger than a piece
// leaves it inside that commit, and maybe inside a frame:
//
//	header ── commit ── commit ── frame ─ frame ─ fra┄┄me ─ frame
//	                            ▲ whole          ▲ frame ▲ offset
type cursor struct {
	position
	whole int64 // the end of the last whole commit
	frame int64 // the start of the first frame that is not shipped in full
	last  int64 // the time of the last whole commit, or the segment's start

	file  *datadir.File // the copy of the segment that was last read; nil if none was
	mixed bool          // earlier frames may have come from another copy, as they do after an erasure
}

// cursorAt returns a cursor at the end of a whole commit, or with offset 0 at the start of a segment.
func cursorAt(start, offset, last int64) cursor {
	return cursor{position: position{start, offset}, whole: offset, frame: offset, last: last, mixed: offset > segment.HeaderSize}
}

// A chunk is the bytes of one piece.
type chunk struct {
	object []byte // room for the piece's header, and then the log
	piece  manifest.Piece
	after  cursor
	first  int64 // the time of its first frame of a commit, or 0
	full   bool  // more log is known to follow it
	readAt int64
}

// read returns the next bytes of a segment, as far as the commits up to the time limit reach, or nil
// if there are none. It ends them with a commit if it can, and otherwise with a frame.
func (c cursor) read(f *datadir.File, limit, most int64, buffer func(int64) []byte) (*chunk, error) {
	if c.file != nil && c.file != f {
		// A commit must not be half erased, so it is shipped again from its start.
		c = cursorAt(c.segment, c.whole, c.last)
	}
	c.file = f
	size := min(f.Size()-c.offset, most)
	if size <= 0 {
		return nil, nil
	}
	k := &chunk{object: buffer(manifest.PieceHeaderSize + size), after: c, full: size == most}
	log := k.object[manifest.PieceHeaderSize:]
	if err := f.ReadPlain(log, c.offset); err != nil {
		return nil, err
	}
	late, err := k.walk(f, log, limit)
	if err != nil {
		return nil, f.Locate(err)
	}
	switch end := &k.after; {
	case end.whole > c.offset:
		end.offset, end.frame = end.whole, end.whole
	case late:
		return nil, nil
	case end.frame > c.offset:
		end.offset = end.frame
	default:
		end.offset += size
	}
	k.full = k.full && !late
	k.object = k.object[:manifest.PieceHeaderSize+k.after.offset-c.offset]
	k.piece = manifest.Piece{Segment: f.SegmentHeader, Offset: c.offset, Partial: k.after.offset != k.after.whole, Last: k.after.last}
	return k, nil
}

// walk moves k.after's frame, whole and last over the frames that end within log, which starts at its
// offset. It reports whether it stopped at a commit after limit. It looks only at the frames' headers.
func (k *chunk) walk(f *datadir.File, log []byte, limit int64) (late bool, err error) {
	c := &k.after
	if c.frame == 0 {
		c.frame, c.whole = segment.HeaderSize, segment.HeaderSize
	}
	salt, end := f.SegmentHeader.Salt, c.offset+int64(len(log))
	for c.frame+segment.FrameOverhead <= end {
		var header []byte
		if c.frame >= c.offset {
			header = log[c.frame-c.offset:]
		} else {
			header = make([]byte, segment.FrameOverhead)
			if err := f.ReadPlain(header, c.frame); err != nil {
				return false, err
			}
		}
		frame, size, err := segment.Peek(header, salt, c.frame)
		if err != nil {
			return false, err
		}
		if frame.Kind != segment.Synced {
			if frame.Time > limit {
				return true, nil
			}
			if k.first == 0 {
				k.first = frame.Time
			}
		}
		if c.frame+size > end {
			break
		}
		c.frame += size
		if frame.Kind != segment.Part {
			c.whole = c.frame
		}
		if frame.Kind == segment.End {
			c.last = frame.Time
		}
	}
	return false, nil
}

// segmentAt returns the segment with that start, and the one after it. Each may be nil.
func segmentAt(set *datadir.FileSet, start int64) (f, next *datadir.File) {
	rest := datadir.From(set.Segments, start)
	if len(rest) > 0 && rest[0].Time == start {
		f, rest = rest[0], rest[1:]
	}
	if len(rest) > 0 {
		next = rest[0]
	}
	return f, next
}

// lastCommit returns the time of a segment's last commit, or its start if it has none.
func lastCommit(f *datadir.File) (int64, error) {
	last, _, err := f.CommitsAround(math.MaxInt64)
	return max(last, f.Time), err
}
