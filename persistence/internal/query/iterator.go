package query

import (
	"bytes"
	"context"
	"math"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A keyIterator finds the changes to one key in a FileSet, through the files' indexes.
type keyIterator struct {
	ctx         context.Context
	files       *datadir.FileSet
	database    uint16
	key         []byte
	end         int64 // the last commit that it may see: the watermark when the files were pinned
	hiddenUntil int64 // the time up to which the key is forgotten or excluded
	reads       int

	reader   *Reader
	followed []source // the keys whose past it has read on behalf of a Rename
	skips    skipList

	slice  sched.TimeSlice
	frames segment.Reader
	block  index.Block
}

var keyIterators = sync.Pool{New: func() any { return new(keyIterator) }}

// A logPosition is a segment of the iterator's files, and an offset in that segment.
type logPosition struct {
	segment int
	offset  int64
}

func (s logPosition) next() logPosition { return logPosition{s.segment, s.offset + 1} }

// A keyChange is one chunk's effects on the key, or a flush of its database. It owns its bytes.
type keyChange struct {
	logPosition
	time            int64
	command, client string
	effects         []commit.Effect
}

// versioning returns the change's effects up to the last that made a version. Any after that only
// expired, evicted or restated the key.
func (s *keyChange) versioning() []commit.Effect {
	for n := len(s.effects); n > 0; n-- {
		if op := s.effects[n-1].Op; op != commit.Expire && op != commit.Evict && op != commit.Restate {
			return s.effects[:n]
		}
	}
	return nil
}

// version returns the key's version after the change, and whether the change made it.
func (s *keyChange) version() (version uint64, made bool) {
	return s.effects[len(s.effects)-1].Version, len(s.versioning()) > 0
}

// standsAlone reports whether the key's state after the change is known without
// the state before it.
func (s *keyChange) standsAlone(past *keyspace.Replay) bool {
	for i := range s.effects {
		if !past.Needs(&s.effects[i]) {
			return true
		}
	}
	return false
}

// startOf returns the position where the commits after a snapshot begin.
func (t *keyIterator) startOf(snap *datadir.File) logPosition {
	return logPosition{segment: t.files.SegmentsBefore(snap.Time)}
}

// endAt returns a position past every commit at or before a time.
func (t *keyIterator) endAt(time int64) logPosition {
	return logPosition{segment: t.files.SegmentsBefore(time)}
}

type searchTarget uint8

const (
	targetKey searchTarget = iota
	targetFlush
	targetSource // the Renames from the key
	targetRenamedValue
)

// The directions of a search.
const forward, backward = false, true

// find returns the first or, going backward, the last change from low up to but
// not including high. It returns nil if there is none.
func (t *keyIterator) find(what searchTarget, back bool, low, high logPosition) (*keyChange, error) {
	lastSegment := min(high.segment, len(t.files.Segments)-1)
	first, ahead := low.segment, lookAhead{keyIterator: t, what: what, step: 1, last: lastSegment}
	if back {
		first, ahead.step, ahead.last = lastSegment, -1, low.segment
	}
	for n := range lastSegment - low.segment + 1 {
		i := first + n*ahead.step
		from, to := int64(0), int64(index.MaxOffset)
		if i == low.segment {
			from = low.offset
		}
		if i == high.segment {
			to = high.offset
		}
		if from >= to {
			continue
		}
		if search, err := ahead.prepare(i); err != nil {
			return nil, err
		} else if !search {
			continue
		}
		if s, err := t.findIn(what, back, i, from, to); s != nil || err != nil {
			return s, err
		}
	}
	return nil, nil
}

// findIn is find within one segment.
func (t *keyIterator) findIn(what searchTarget, back bool, i int, low, high int64) (*keyChange, error) {
	f := t.files.Segments[i]
	for low < high && t.hiddenUntil != math.MaxInt64 {
		t.slice.Yield()
		offset, err := t.lookUp(f, what, back, low, high, &t.block)
		if offset == index.None || err != nil {
			return nil, err
		}
		if s, err := t.read(what, logPosition{i, offset}); s != nil || err != nil {
			return s, err
		}
		// Another key has the same hash, or the commit is past the watermark.
		if back {
			high = offset
		} else {
			low = offset + 1
		}
	}
	return nil, nil
}

// lookUp asks a segment's index for the offset of a chunk that may have the target.
func (t *keyIterator) lookUp(f *datadir.File, what searchTarget, back bool, low, high int64, block *index.Block) (int64, error) {
	switch what {
	case targetFlush:
		return f.SearchFlush(t.database, low, high, back, block)
	case targetSource:
		return f.Search(f.SourceHash(t.database, t.key), low, high, back, block)
	case targetRenamedValue:
		return f.Search(f.RenamedValueHash(t.database, t.key), low, high, back, block)
	}
	return f.Search(f.KeyHash(t.database, t.key), low, high, back, block)
}

// frameAt reads the chunk at a position, and reports whether the iterator may see it.
func (t *keyIterator) frameAt(at logPosition) (f *datadir.File, frame segment.Frame, visible bool, err error) {
	f = t.files.Segments[at.segment]
	if err := f.Frames(&t.frames); err != nil {
		return f, frame, false, err
	}
	frame, err = t.frames.Frame(at.offset)
	visible = err == nil && frame.Time <= t.end && frame.Time > t.hiddenUntil && !t.files.Hides(f, frame.Time)
	return f, frame, visible, f.Locate(err)
}

// read returns the change at a position, or nil if the chunk there has none.
func (t *keyIterator) read(what searchTarget, at logPosition) (*keyChange, error) {
	t.reads++
	if t.reads%datadir.PollEvery == 0 && t.ctx.Err() != nil {
		return nil, t.ctx.Err()
	}
	f, frame, visible, err := t.frameAt(at)
	if !visible {
		return nil, err
	}
	var s *keyChange
	var e commit.Effect
	err = f.EachEffect(frame, &e, func(chunk *commit.Reader) error {
		if !t.wants(what, &e) {
			return nil
		}
		if s == nil {
			s = &keyChange{logPosition: at, time: frame.Time, command: string(chunk.Command), client: string(chunk.Client)}
		}
		key := t.key
		if what == targetSource {
			key = bytes.Clone(e.Key)
		}
		e.Key, e.Value = key, bytes.Clone(e.Value)
		s.effects = append(s.effects, e)
		return nil
	})
	return s, err
}

func (t *keyIterator) wants(what searchTarget, e *commit.Effect) bool {
	switch what {
	case targetFlush:
		return e.Op == commit.Flush && e.Flushes(int(t.database))
	case targetSource:
		db, key, named := e.Source()
		return named && db == int(t.database) && bytes.Equal(key, t.key)
	}
	return e.Op.Keyed() && (e.Op == commit.RenamedValue) == (what == targetRenamedValue) && e.DB == t.database && bytes.Equal(e.Key, t.key)
}

// latestAt returns the key's last change at or before a time, from a position on.
func (t *keyIterator) latestAt(low logPosition, time int64) (*keyChange, error) {
	early := func(s *keyChange) bool { return s.time <= time }
	high := t.endAt(time)
	i := high.segment - 1
	if i < low.segment || !t.files.Segments[i].IsCompressed {
		return t.latest(low, high, early)
	}
	// Each step of a search through the whole segment would decode a block. Its list of blocks
	// tells the one in which the time falls, and all that comes before that block is early enough.
	from, to, err := t.files.Segments[i].Around(time)
	if err != nil {
		return nil, err
	}
	first, err := t.findIn(targetKey, forward, i, from, to)
	switch {
	case err != nil:
		return nil, err
	case first != nil && early(first):
		return t.bisect(first, to, early)
	}
	return t.latest(low, logPosition{i, from}, early)
}

// latest returns the key's last change between two positions that early accepts. early must accept
// every change up to some point and none after it. That allows a binary search, which finds one of
// a million versions in about thirty reads.
func (t *keyIterator) latest(low, high logPosition, early func(*keyChange) bool) (*keyChange, error) {
	for {
		newest, err := t.find(targetKey, backward, low, high)
		if newest == nil || err != nil || early(newest) {
			return newest, err
		}
		i := newest.segment
		best, err := t.findIn(targetKey, forward, i, 0, index.MaxOffset)
		if err != nil {
			return nil, err
		}
		if early(best) {
			return t.bisect(best, newest.offset, early)
		}
		high = logPosition{segment: i}
	}
}

// bisect returns the last change that early accepts in best's segment, below the offset high.
func (t *keyIterator) bisect(best *keyChange, high int64, early func(*keyChange) bool) (*keyChange, error) {
	for low := best.offset + 1; low < high; {
		middle := low + (high-low)/2
		s, err := t.findIn(targetKey, forward, best.segment, middle, high)
		switch {
		case err != nil:
			return nil, err
		case s != nil && early(s):
			best, low = s, s.offset+1
		default:
			high = middle
		}
	}
	return best, nil
}

// line returns the line of a snapshot that has that hash and that match accepts, or nil.
func (t *keyIterator) line(snap *datadir.File, hash index.Hash, match func(*snapshot.Line) bool) (*snapshot.Line, error) {
	for low := int64(0); ; {
		t.slice.Yield()
		offset, err := snap.Search(hash, low, index.MaxOffset, forward, &t.block)
		if offset == index.None || err != nil {
			return nil, err
		}
		lines, err := snap.Lines()
		if err != nil {
			return nil, err
		}
		lines.Pace(func() error {
			t.slice.Yield()
			return t.ctx.Err()
		})
		line, err := lines.Line(offset)
		if err != nil {
			return nil, snap.Locate(err)
		}
		if match(line) {
			return line, nil
		}
		low = offset + 1
	}
}

// lineIn returns the key's line in a snapshot, or nil.
func (t *keyIterator) lineIn(snap *datadir.File) (*snapshot.Line, error) {
	if snap.Time <= t.hiddenUntil || t.files.Hides(snap, snap.Time) {
		return nil, nil
	}
	return t.line(snap, snap.KeyHash(t.database, t.key), func(l *snapshot.Line) bool {
		return l.Type == snapshot.KeyLine && l.Entry.DB == int(t.database) && bytes.Equal(l.Entry.Key, t.key)
	})
}

// removedLineIn returns the line in which a snapshot remembers the key's removal, or nil.
func (t *keyIterator) removedLineIn(snap *datadir.File) (*snapshot.Line, error) {
	id := commit.KeyID(commit.KeyHash(t.key), int(t.database))
	return t.line(snap, snap.RemovedKeyHash(id), func(l *snapshot.Line) bool {
		return l.Type == snapshot.RemovedLine && l.Removed.ID == id
	})
}

// lastVersionIn is for a key that is absent from a snapshot. It returns a version at or above
// every one that the key had before the snapshot.
func (t *keyIterator) lastVersionIn(snap *datadir.File) (uint64, error) {
	line, err := t.removedLineIn(snap)
	if line == nil {
		return snap.SnapshotHeader.MaxRemoved, err
	}
	return line.Removed.Version, nil
}
