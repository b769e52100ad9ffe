package persistence

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/segment"
)

const (
	// A segment ends at either limit. The second bounds the index in memory.
	maxSegmentSize     = 64 << 20
	maxSegmentPostings = 1 << 18

	// keepBuffer is the largest buffer that the log holds on to.
	keepBuffer = 1 << 20
)

// A commitLog takes commits to the disk. Each one is, in turn:
//
//	appended   in a buffer, by the transaction, with its keys still locked
//	written    handed to the system, with all the others in the buffer, by
//	           the first goroutine that needs any of them (this file)
//	synced     on the disk (gate.go)
//
// or else it is discarded (refusal.go). Each stage is known by the time of the
// last commit to reach it. Locks are taken in this order: the store's, syncing,
// writing, mu.
type commitLog struct {
	folder     *folder
	catalog    *catalog
	state      *stateFile
	forgetting *forgetting
	distrust   func() // tells the store that it holds discarded commits
	relay      *relay // nil unless commits come by way of Raft
	off        bool   // NoLog: commits pass the gate without being written

	always  atomic.Bool                   // the gate is at synced, not written
	passed  atomic.Int64                  // the gate
	moved   atomic.Pointer[chan struct{}] // closed when it moves; nil if nobody waits
	bytes   atomic.Int64                  // written by this process
	losses  atomic.Pointer[loss]          // commits that will never pass it
	refusal atomic.Pointer[storage.WriteError]
	room    atomic.Int64 // the bytes that may be appended before looking at the disk again

	mu         sync.Mutex
	pending    []byte // frames, not yet sealed
	appended   int64
	lastChange int64 // the last commit that had effects
	maxVersion uint64
	discarding bool // until the store has been rebuilt

	writing     sync.Mutex
	spare       []byte
	written     int64
	segmentSize int64
	active      *file
	out         vfs.File      // active, open for writing
	index       *segmentIndex // of active; nil without history
	sealed      []vfs.File    // earlier segments, not yet synced
	newNames    bool          // the folder needs syncing
	vouched     int64         // the time in the last Synced frame
	failedSize  int           // of the last write that failed

	syncing syncGroup
}

// Append implements store.Journal.
func (l *commitLog) Append(t int64, maxVersion uint64, draft *commit.Draft) {
	l.mu.Lock()
	defer l.mu.Unlock()
	chunks := draft.Len()
	l.appended, l.maxVersion = t, max(l.maxVersion, maxVersion)
	if chunks > 0 {
		l.lastChange = t
	}
	switch {
	case l.discarding && chunks > 0:
		l.distrust()
	case l.discarding || l.off:
	default:
		before := len(l.pending)
		l.pending = appendCommit(l.pending, t, draft)
		l.room.Add(int64(before - len(l.pending)))
	}
}

// appendCommit adds the frames of a commit.
func appendCommit(frames []byte, t int64, draft *commit.Draft) []byte {
	chunks := draft.Len()
	if chunks == 0 {
		return segment.Append(frames, segment.End, t, nil)
	}
	if chunks > 1 {
		frames = slices.Grow(frames, draft.Size()+(chunks+1)*segment.FrameOverhead)
	}
	for i := range chunks - 1 {
		frames = segment.Append(frames, segment.Part, t, draft.Chunk(i))
	}
	return segment.Append(frames, segment.End, t, draft.Chunk(chunks-1))
}

// progress returns the times of the last commit and the last change, and the
// highest version so far.
func (l *commitLog) progress() (appended, lastChange int64, maxVersion uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.appended, l.lastChange, l.maxVersion
}

// write sees to it that the commit at t has been written, or discarded.
func (l *commitLog) write(t int64) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.writeLocked(t)
}

func (l *commitLog) writeLocked(t int64) {
	if l.written < t {
		l.writePending()
	}
	if !l.always.Load() && !l.stopped() {
		l.open(l.written)
	}
}

func (l *commitLog) writePending() {
	l.mu.Lock()
	frames, appended, maxVersion := l.pending, l.appended, l.maxVersion
	if l.discarding || !l.off && len(frames) == 0 {
		l.mu.Unlock()
		return
	}
	l.pending, l.spare = l.spare[:0], nil
	l.mu.Unlock()

	err := l.state.cover(appended, maxVersion)
	switch {
	case l.off && err != nil:
		// Without a log nothing was promised, and nothing could be rebuilt.
		l.refuse(&storage.WriteError{Err: err})
	case err != nil:
		l.discard(l.written, &storage.WriteError{Err: err})
		return
	case !l.off && !l.writeFrames(frames):
		return
	}
	l.written = appended
	if cap(frames) <= keepBuffer {
		l.spare = frames
	}
}

// writeFrames adds whole commits to the active segment, or discards them all.
func (l *commitLog) writeFrames(frames []byte) (ok bool) {
	if l.active.size.Load() >= l.segmentSize || l.index != nil && len(l.index.postings) >= maxSegmentPostings {
		// If no file can be made, the old segment will do for now.
		_ = l.rotate(l.written)
	}
	synced := l.syncing.synced.Load()
	if synced > l.vouched {
		frames = segment.Append(frames, segment.Synced, synced, nil)
	}
	var before segmentIndex
	salt, offset := l.active.segment.Salt, l.active.size.Load()
	var forgets []segment.Frame
	visit := func(segment.Frame) {}
	if l.index != nil {
		before = *l.index
		visit = func(frame segment.Frame) {
			if l.index.add(salt, frame) {
				forgets = append(forgets, frame)
			}
		}
	}
	segment.Seal(frames, salt, offset, visit)
	if _, err := l.out.WriteAt(frames, offset); err != nil {
		if l.index != nil {
			*l.index = before
		}
		l.failedSize = len(frames)
		l.undoWrite(err)
		return false
	}
	for _, frame := range forgets {
		var e commit.Effect
		_ = l.active.eachEffect(frame, &e, func(*commit.Reader) error { // this process encoded it
			l.forgetting.note(frame.Time, &e)
			return nil
		})
	}
	l.vouched = synced
	l.bytes.Add(int64(len(frames)))
	l.active.publish(offset+int64(len(frames)), l.index)
	return true
}

// rotate starts a segment for the commits after start. The old one is synced
// later, in its turn, so writers do not wait for it. It needs l.writing.
func (l *commitLog) rotate(start int64) error {
	if start == l.active.time {
		return nil
	}
	next, err := l.folder.createSegment(start, l.active)
	if err != nil {
		return err
	}
	out, err := l.folder.dir.Open(next.name, true)
	if err != nil {
		// Nothing more may go into the old segment while this one follows it.
		if err := l.folder.dir.Remove(next.name); err != nil {
			l.discard(l.written, &storage.WriteError{Err: err, Final: true})
		}
		return err
	}
	l.sealed, l.newNames = append(l.sealed, l.out), true
	l.active, l.out = next, out
	if l.index != nil {
		l.index = &segmentIndex{postings: make([]uint64, 0, min(len(l.index.postings), maxSegmentPostings)*17/16)}
	}
	next.publish(segment.HeaderSize, l.index)
	l.catalog.edit(func(v *view) { v.segments = append(v.segments, next) })
	return nil
}

// createSegment makes a segment with only its header. prev may be nil.
func (fo *folder) createSegment(start int64, prev *file) (*file, error) {
	f := fo.named(segmentName(start))
	f.segment = segment.Header{Start: start, Salt: rand.Uint64()}
	if prev != nil {
		f.segment.PrevStart, f.segment.PrevSize = prev.time, prev.size.Load()
	}
	f.size.Store(segment.HeaderSize)
	return f, fo.replace(f.name, func(out vfs.File) error {
		_, err := out.WriteAt(f.segment.Bytes(), 0)
		return err
	})
}

// cut ends the active segment at t, the time of a snapshot. Nothing can be
// appended meanwhile.
func (l *commitLog) cut(t int64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.writeLocked(t)
	l.mu.Lock()
	discarding := l.discarding
	l.mu.Unlock()
	if discarding {
		return l.losses.Load().err
	}
	if err := l.state.cover(t, 0); err != nil {
		return err
	}
	if !l.off {
		if err := l.rotate(t); err != nil {
			return err
		}
	}
	l.written = t
	return nil
}

// close lets go of the log's files. Whatever is not synced by now stays so.
func (l *commitLog) close() {
	l.writing.Lock()
	defer l.writing.Unlock()
	for _, out := range append(l.sealed, l.out, l.state.file) {
		if out != nil {
			_ = out.Close() // a sync has already reported all that matters
		}
	}
	l.sealed = nil
}
