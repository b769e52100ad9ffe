package query

import (
	"bytes"
	"cmp"
	"context"
	"math"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/persistence/internal/undo"
	"github.com/yoredb/yore/store/keyspace"
)

// lookUpCost is about how many bytes of log can be walked in the time that one search of an index
// takes. It decides how the writes after an undo's window are found.
const lookUpCost = 4 << 10

// timelines feeds the log to an undo.Timeline for each key that a selection changed.
type timelines struct {
	ctx       context.Context
	reader    *Reader
	database  int
	filter    forget.HistoryFilter
	selection undo.Selection
	part      undoPart

	keys  []string // in order of their first selected write
	byKey map[string]*undo.Timeline
	byID  map[uint64][]string // nil until it is needed
	at    history.Cursor      // how far the shard's own log has been followed

	memory, maxMemory int64

	// The last writer, which the effects of a command share, and the bytes that it holds.
	writer          *undo.Writer
	writerTime      int64
	client, command []byte
}

// A loggedEffect is an effect and its place. It is valid only during the call that gets it.
type loggedEffect struct {
	datadir.Rename
	chunk *commit.Reader
	// owns reports whether this log is the history of a key at this time.
	owns func(key []byte, t int64) bool
}

// gather finds the keys, and follows them up to r's end.
func (ts *timelines) gather(r readHandle) error {
	ts.at = history.Cursor{Time: max(r.End, r.Files.Horizon())}
	if !ts.mayFindWrites(r) {
		return nil
	}
	if held, err := r.Files.MayHold(ts.ctx, ts.database, ts.selection.From, ts.selection.To); !held || err != nil {
		return err
	}
	flushedAt, err := ts.list(r, 0)
	if err == nil && flushedAt != 0 {
		_, err = ts.list(r, flushedAt)
	}
	if err == nil {
		err = ts.start(r, flushedAt != 0)
	}
	if err != nil {
		return err
	}
	if len(ts.keys) == 0 {
		return nil
	}
	if !ts.fewKeys(r) {
		return ts.walkAll(r, r.End, ts.apply)
	}
	if err := ts.walkAll(r, ts.selection.To, ts.apply); err != nil {
		return err
	}
	return ts.each(func(key string, t *undo.Timeline) error {
		return ts.lookUp(r, key, t)
	})
}

// mayFindWrites reports whether the database may have changed in the window, in any log.
func (ts *timelines) mayFindWrites(r readHandle) bool {
	for in := range r.Files.ImportsOf(slot.Every()) {
		if in.MayChange(ts.database, ts.selection.From, ts.selection.To) {
			return true
		}
	}
	return r.Files.MayChange(ts.database, ts.selection.From, ts.selection.To)
}

// fewKeys reports whether the indexes find the writes after the window sooner than a walk does.
func (ts *timelines) fewKeys(r readHandle) bool {
	var size, searches int64
	for _, f := range r.Files.Segments[max(r.Files.SegmentsBefore(ts.selection.To)-1, 0):] {
		size, searches = size+f.Size(), searches+int64(len(ts.keys))
	}
	const searchesToStart = 16 // for each key, to find the end of the window and to read its writes
	return (searches+searchesToStart*int64(len(ts.keys)))*lookUpCost < size
}

// list adds the keys of the selected writes, and of all writes up to a time. It returns the time of
// the last selected flush, or 0.
func (ts *timelines) list(r readHandle, allUpTo int64) (flushedAt int64, err error) {
	err = ts.walkAll(r, ts.selection.To, func(e *loggedEffect) error {
		switch {
		case e.Op == commit.Expire, e.Op == commit.Evict, e.Op == commit.Restate, kv.ExpiresFields(e.Effect):
		case e.Time > allUpTo && !ts.selection.Picks(e.Time, e.chunk.Client, undo.CommandOf(e.Effect, e.chunk.Command)):
		case e.Op == commit.Flush:
			flushedAt = max(flushedAt, e.Time)
		case e.Op.Keyed() && e.owns(e.Key, e.Time) && ts.covers(e.Key, e.Time):
			return ts.add(e.Key)
		}
		return nil
	})
	return flushedAt, err
}

func (ts *timelines) covers(key []byte, t int64) bool {
	covered := ts.selection.PicksKey(key) && ts.filter.Shows(ts.database, key, t) && ts.part.has(key)
	if ts.part.divisible {
		ts.maxMemory = ts.part.maxMemory
	}
	return covered
}

func (ts *timelines) add(key []byte) error {
	if _, listed := ts.byKey[string(key)]; listed {
		return nil
	}
	if ts.part.overflows(len(ts.keys)) {
		return kv.ErrPastTooLarge
	}
	name := string(key)
	ts.keys, ts.byKey[name] = append(ts.keys, name), nil
	return ts.charge(len(key) + 64)
}

func (ts *timelines) charge(bytes int) error {
	if ts.memory += int64(bytes); ts.memory > ts.maxMemory {
		return kv.ErrPastTooLarge
	}
	return nil
}

// change calls do, and counts the memory that a timeline gains by it.
func (ts *timelines) change(t *undo.Timeline, do func()) error {
	before := t.Memory()
	do()
	return ts.charge(t.Memory() - before)
}

// each visits the timelines in order, and lets clients run meanwhile.
func (ts *timelines) each(visit func(key string, t *undo.Timeline) error) error {
	slice := sched.For(ts.ctx)
	for i, key := range ts.keys {
		if i%datadir.YieldEvery == 0 {
			if slice.Yield(); ts.ctx.Err() != nil {
				return ts.ctx.Err()
			}
		}
		if err := visit(key, ts.byKey[key]); err != nil {
			return err
		}
	}
	return nil
}

// start begins each timeline at the start of the window. With all, it first adds every matching key
// that existed then, because a flush does not name the keys that it removes.
func (ts *timelines) start(r readHandle, all bool) (err error) {
	past := keyspace.NewReplay(kv.ReplayOptions{})
	defer past.Close()
	if all {
		err = ts.loadAll(r, past)
	} else {
		then := pointInTime{ctx: ts.ctx, readHandle: r, time: ts.selection.From}
		err = then.loadKeys(past, ts.database, ts.keys, max(ts.maxMemory-ts.memory, 1))
	}
	if err != nil {
		return err
	}
	return ts.each(func(name string, _ *undo.Timeline) error {
		m, packed, large := past.Contents(ts.database, []byte(name))
		t := undo.New(m, packed, large, int(min(ts.maxMemory, math.MaxInt)))
		past.Drop(ts.database, []byte(name))
		ts.byKey[name] = t
		return ts.charge(t.Memory())
	})
}

func (ts *timelines) loadAll(r readHandle, past *keyspace.Replay) (err error) {
	refused := false
	p := datadir.Playback{Into: past, ReadRename: ts.reader.ReadRename, Keep: func(db int, key []byte, t int64) bool {
		refused = refused || ts.memory+past.Memory() > ts.maxMemory
		return !refused && db == ts.database && ts.covers(key, t)
	}}
	if err := p.PlayPast(ts.ctx, r.Files, ts.selection.From); err != nil {
		return err
	}
	if refused {
		return kv.ErrPastTooLarge
	}
	past.Scan(ts.database, ts.selection.From, 0, math.MaxInt, func(key []byte, _ kv.Kind) {
		if ts.part.flushed++; err == nil {
			err = ts.add(key)
		}
	})
	return err
}

// walkAll visits the database's effects from the start of the window up to end. It reads the
// imported histories first, and so gives each key's effects in order.
func (ts *timelines) walkAll(r readHandle, end int64, visit func(*loggedEffect) error) error {
	for in, ranges := range r.Files.ImportsOf(slot.Every()) {
		owns := func(key []byte, _ int64) bool { return ranges.HasKey(key) }
		if err := ts.walk(&in.FileSet, &history.Cursor{Time: ts.selection.From}, min(end, in.Until), owns, visit); err != nil {
			return err
		}
	}
	return ts.walk(r.Files, &history.Cursor{Time: max(ts.selection.From, r.Files.Horizon())}, end, r.Files.Owns, visit)
}

func (ts *timelines) walk(set *datadir.FileSet, at *history.Cursor, end int64, owns func([]byte, int64) bool, visit func(*loggedEffect) error) error {
	e := &loggedEffect{Rename: datadir.Rename{Effect: new(commit.Effect), Files: set}, owns: owns}
	each := func(chunk *commit.Reader) error {
		if e.chunk = chunk; e.Op == commit.Forgotten || e.Op == commit.Flush && e.Flushes(ts.database) ||
			e.Op.Keyed() && e.Op != commit.RenamedValue && int(e.DB) == ts.database {
			return visit(e)
		}
		return nil
	}
	return set.Walk(ts.ctx, at, end, func(f *datadir.File, frame segment.Frame) error {
		e.Segment, e.Offset, e.Time = f, frame.Offset, frame.Time
		return f.EachEffect(frame, e.Effect, each)
	})
}

// catchUp follows the shard's own log up to r's end.
func (ts *timelines) catchUp(r readHandle) error {
	if ts.at.Time < r.Files.Horizon() {
		return &history.TooOldError{Horizon: r.Files.Horizon()}
	}
	return ts.walk(r.Files, &ts.at, r.End, r.Files.Owns, ts.apply)
}

func (ts *timelines) writerOf(t int64, client, command []byte) *undo.Writer {
	same := ts.writer != nil && bytes.Equal(client, ts.client) && bytes.Equal(command, ts.command)
	if !same {
		ts.client, ts.command = bytes.Clone(client), bytes.Clone(command)
	}
	if !same || t != ts.writerTime {
		ts.writer, ts.writerTime = ts.selection.Writer(t, ts.client, ts.command), t
	}
	return ts.writer
}

// apply passes an effect to the timelines that it concerns.
func (ts *timelines) apply(e *loggedEffect) error {
	t := ts.byKey[string(e.Key)]
	if e.Op.Keyed() && (t == nil || !e.owns(e.Key, e.Time) || e.Op != commit.Forget && !ts.filter.Shows(ts.database, e.Key, e.Time)) {
		return nil
	}
	w := ts.writerOf(e.Time, e.chunk.Client, undo.CommandOf(e.Effect, e.chunk.Command))
	switch e.Op {
	case commit.Rename:
		return ts.applyRename(t, w, e.Effect, func(into *keyspace.Replay) error { return ts.reader.ReadRename(ts.ctx, e.Rename, into) })
	case commit.Flush, commit.Forgotten:
		keys := ts.keys
		if e.Op == commit.Forgotten {
			keys = ts.keysWithID(e.RemovedVersion().ID)
		}
		for _, name := range keys {
			if t := ts.byKey[name]; e.owns([]byte(name), e.Time) {
				if err := ts.change(t, func() { t.Apply(w, e.Effect) }); err != nil {
					return err
				}
			}
		}
		return nil
	}
	return ts.change(t, func() { t.Apply(w, e.Effect) })
}

// keysWithID returns the keys that have a commit.KeyID, which is all that erasure leaves of a name.
func (ts *timelines) keysWithID(id uint64) []string {
	if ts.byID == nil {
		ts.byID = make(map[uint64][]string, len(ts.keys))
		for _, name := range ts.keys {
			id := commit.KeyID(commit.KeyHash([]byte(name)), ts.database)
			ts.byID[id] = append(ts.byID[id], name)
		}
	}
	return ts.byID[id]
}

func (ts *timelines) applyRename(t *undo.Timeline, w *undo.Writer, e *commit.Effect, read func(into *keyspace.Replay) error) error {
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	if err := read(one); err != nil {
		return err
	}
	m, packed, large := one.Contents(ts.database, e.Key)
	if !m.Exists() {
		return kv.ErrNoValue
	}
	return ts.change(t, func() { t.ApplyRename(w, e, packed, large) })
}

// lookUp passes a timeline its key's effects after the window, which it finds through the indexes.
func (ts *timelines) lookUp(r readHandle, key string, t *undo.Timeline) error {
	done := false
	return r.follow(ts.ctx, ts.database, []byte(key), func(it *keyIterator) error {
		if done {
			return nil // the key has been forgotten meanwhile, and the next catch-up empties its timeline
		}
		done = true
		it.skips.enabled = false // a timeline also needs the effects that make no version
		return it.eachAfter(ts.selection.To, func(s *keyChange) error { return ts.applyChange(t, it, s) })
	})
}

// eachAfter visits the key's changes after a time, and the flushes of its database, in order.
func (t *keyIterator) eachAfter(time int64, visit func(*keyChange) error) error {
	at, end := logPosition{segment: max(t.endAt(time).segment-1, 0)}, t.endAt(t.end)
	last, err := t.latestAt(at, time)
	if err != nil {
		return err
	}
	if last != nil {
		at = last.next()
	}
	for {
		flush, err := t.find(targetFlush, forward, at, end)
		if err != nil {
			return err
		}
		until := end
		if flush != nil {
			until = flush.logPosition
		}
		for {
			s, err := t.find(targetKey, forward, at, until)
			if err != nil {
				return err
			}
			if s = cmp.Or(s, flush); s == nil {
				return nil
			}
			if at = s.next(); s.time > time {
				if err := visit(s); err != nil {
					return err
				}
			}
			if s == flush {
				break
			}
		}
	}
}

func (ts *timelines) applyChange(t *undo.Timeline, it *keyIterator, s *keyChange) (err error) {
	for i := 0; i < len(s.effects) && err == nil; i++ {
		e := &s.effects[i]
		w := ts.writerOf(s.time, []byte(s.client), undo.CommandOf(e, []byte(s.command)))
		if e.Op == commit.Rename {
			err = ts.applyRename(t, w, e, func(into *keyspace.Replay) error { return it.asDamage(s, it.restoreRenamed(into, s)) })
		} else {
			err = ts.change(t, func() { t.Apply(w, e) })
		}
	}
	return err
}
