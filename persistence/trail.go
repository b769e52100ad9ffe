package persistence

import (
	"bytes"
	"context"
	"errors"
	"math"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A trail follows one key through the files of a view.
type trail struct {
	ctx  context.Context
	view *view
	db   uint8
	key  []byte
	// end is the time of the last commit that had passed the gate when the
	// view was taken. The trail sees nothing later.
	end int64
	// hidden is the time up to which the key is forgotten or excluded.
	hidden int64
	reads  int

	turn   sched.TimeSlice
	frames segment.Reader
	block  index.Block
}

var trails = sync.Pool{New: func() any { return new(trail) }}

// A spot is a place in the log: a segment of the view, and an offset in it.
type spot struct {
	segment int
	offset  int64
}

func (s spot) next() spot { return spot{s.segment, s.offset + 1} }

// A step is one chunk's effects on the key, or a flush of its database. It owns
// its bytes.
type step struct {
	spot
	time            int64
	command, client string
	effects         []commit.Effect
}

// versioning returns the step's effects up to the last that made a version. Those
// after it only expired, evicted or restated the key.
func (s *step) versioning() []commit.Effect {
	for n := len(s.effects); n > 0; n-- {
		if op := s.effects[n-1].Op; op != commit.Expire && op != commit.Evict && op != commit.Restate {
			return s.effects[:n]
		}
	}
	return nil
}

// version returns the key's version after the step, and whether the step made it.
func (s *step) version() (version uint64, made bool) {
	return s.effects[len(s.effects)-1].Version, len(s.versioning()) > 0
}

// standsAlone reports whether the key's state after the step is known without
// the state before it.
func (s *step) standsAlone(past *keyspace.Replay) bool {
	for i := range s.effects {
		if !past.Needs(&s.effects[i]) {
			return true
		}
	}
	return false
}

// startOf returns the spot where the commits after a snapshot begin.
func (t *trail) startOf(snap *file) spot {
	return spot{segment: t.view.segmentsBefore(snap.time)}
}

// endAt returns a spot past every commit at or before a time.
func (t *trail) endAt(time int64) spot {
	return spot{segment: t.view.segmentsBefore(time)}
}

// A quarry is what a search is after.
type quarry uint8

const (
	theKey quarry = iota
	aFlush
)

// The directions of a search.
const forward, backward = false, true

// find returns the first or, going backward, the last step from low up to but
// not including high. It returns nil if there is none.
func (t *trail) find(what quarry, back bool, low, high spot) (*step, error) {
	lastSegment := min(high.segment, len(t.view.segments)-1)
	for n := range lastSegment - low.segment + 1 {
		i := low.segment + n
		if back {
			i = lastSegment - n
		}
		from, to := int64(0), int64(index.MaxOffset)
		if i == low.segment {
			from = low.offset
		}
		if i == high.segment {
			to = high.offset
		}
		if s, err := t.findIn(what, back, i, from, to); s != nil || err != nil {
			return s, err
		}
	}
	return nil, nil
}

// findIn is find within one segment.
func (t *trail) findIn(what quarry, back bool, i int, low, high int64) (*step, error) {
	f := t.view.segments[i]
	hash := f.hashOf(t.db, t.key)
	if what == aFlush {
		hash = f.hashOf(flushMark+t.db, nil)
	}
	for low < high && t.hidden != math.MaxInt64 {
		offset, err := t.lookUp(f, what, back, hash, low, high)
		if offset == index.None || err != nil {
			return nil, err
		}
		if s, err := t.read(what, spot{i, offset}); s != nil || err != nil {
			return s, err
		}
		// Another key has the same hash, or the commit is not through the gate.
		if back {
			high = offset
		} else {
			low = offset + 1
		}
	}
	return nil, nil
}

// lookUp asks a file's index, and builds it again if it turns out to be damaged.
func (t *trail) lookUp(f *file, what quarry, back bool, hash index.Hash, low, high int64) (offset int64, err error) {
	t.turn.Yield()
	for retried := false; ; retried = true {
		postings, flushed, err := f.postings()
		switch {
		case err != nil || what == aFlush && flushed&(1<<t.db) == 0:
			return index.None, err
		case back:
			offset, err = postings.Last(hash, low, high, &t.block)
		default:
			offset, err = postings.First(hash, low, high, &t.block)
		}
		if _, fault := errors.AsType[*format.Fault](err); !fault || retried {
			return offset, f.folder.locate(f.indexName(), err)
		}
		if err := f.buildIndex(true); err != nil {
			return index.None, err
		}
	}
}

// read returns the step at a spot, or nil if the chunk there has none.
func (t *trail) read(what quarry, at spot) (*step, error) {
	if t.reads++; t.reads%pollEvery == 0 && t.ctx.Err() != nil {
		return nil, t.ctx.Err()
	}
	f := t.view.segments[at.segment]
	if err := f.frames(&t.frames); err != nil {
		return nil, err
	}
	frame, err := t.frames.Frame(at.offset)
	if err != nil || frame.Time > t.end || frame.Time <= t.hidden || t.view.hides(f, frame.Time) {
		return nil, f.folder.locate(f.name, err)
	}
	var s *step
	var e commit.Effect
	err = f.eachEffect(frame, &e, func(chunk *commit.Reader) error {
		if !t.wants(what, &e) {
			return nil
		}
		if s == nil {
			s = &step{spot: at, time: frame.Time, command: string(chunk.Command), client: string(chunk.Client)}
		}
		e.Key, e.Value = t.key, bytes.Clone(e.Value)
		s.effects = append(s.effects, e)
		return nil
	})
	return s, err
}

func (t *trail) wants(what quarry, e *commit.Effect) bool {
	if e.Op == commit.Flush {
		return what == aFlush && e.Flushes(int(t.db))
	}
	return what == theKey && e.Op.Keyed() && e.DB == t.db && bytes.Equal(e.Key, t.key)
}

// latest returns the key's last step between two spots that early accepts. early
// must accept every step up to some point and none after it: then a key with a
// million versions is searched in about thirty reads.
func (t *trail) latest(low, high spot, early func(*step) bool) (*step, error) {
	for {
		newest, err := t.find(theKey, backward, low, high)
		if newest == nil || err != nil || early(newest) {
			return newest, err
		}
		i := newest.segment
		best, err := t.findIn(theKey, forward, i, 0, index.MaxOffset)
		if err != nil {
			return nil, err
		}
		if early(best) {
			return t.bisect(best, newest.offset, early)
		}
		high = spot{segment: i}
	}
}

// bisect returns the last early step of best's segment below the offset high.
func (t *trail) bisect(best *step, high int64, early func(*step) bool) (*step, error) {
	for low := best.offset + 1; low < high; {
		middle := low + (high-low)/2
		s, err := t.findIn(theKey, forward, best.segment, middle, high)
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

// line returns the line with that hash in a snapshot that match accepts, or nil.
func (t *trail) line(snap *file, hash index.Hash, match func(*snapshot.Line) bool) (*snapshot.Line, error) {
	for low := int64(0); ; {
		offset, err := t.lookUp(snap, theKey, forward, hash, low, index.MaxOffset)
		if offset == index.None || err != nil {
			return nil, err
		}
		data, err := snap.reader()
		if err != nil {
			return nil, err
		}
		line, err := (&snapshot.Reader{File: data, Size: snap.size.Load()}).Line(offset)
		if err != nil {
			return nil, snap.folder.locate(snap.name, err)
		}
		if match(line) {
			return line, nil
		}
		low = offset + 1
	}
}

// lineIn returns the key's line in a snapshot, or nil.
func (t *trail) lineIn(snap *file) (*snapshot.Line, error) {
	if snap.time <= t.hidden || t.view.hides(snap, snap.time) {
		return nil, nil
	}
	return t.line(snap, snap.hashOf(t.db, t.key), func(l *snapshot.Line) bool {
		return l.Type == snapshot.KeyLine && l.Entry.DB == int(t.db) && bytes.Equal(l.Entry.Key, t.key)
	})
}

// lastVersionIn returns a version at or above all that the key, which is absent
// from a snapshot, had before it.
func (t *trail) lastVersionIn(snap *file) (uint64, error) {
	id := commit.KeyID(commit.KeyHash(t.key), int(t.db))
	line, err := t.line(snap, snap.graveHash(id), func(l *snapshot.Line) bool {
		return l.Type == snapshot.GraveLine && l.Grave.ID == id
	})
	if line == nil {
		return snap.snapshot.Floor, err
	}
	return line.Grave.Version, nil
}
