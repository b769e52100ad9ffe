package wal

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/segment"
)

const (
	// DefaultSegmentSize is the size at which a segment ends, unless the options give another.
	DefaultSegmentSize = 64 << 20

	// keepBuffer is the largest buffer that the log keeps for reuse.
	keepBuffer = 1 << 20
)

// Config is all that a Log depends on.
type Config struct {
	Dir       *datadir.Dir
	Catalog   *datadir.Catalog
	State     *datadir.StateFile
	Forgotten *forget.Set // is told of each Forget effect once it is written
	// OnDiscard tells the store that its memory holds discarded commits. It must not wait.
	OnDiscard func()
	// Disabled lets commits reach the watermark without being written.
	Disabled    bool
	SegmentSize int64
}

// A Log is a write-ahead log. It is safe for concurrent use.
type Log struct {
	dir         *datadir.Dir
	catalog     *datadir.Catalog
	state       *datadir.StateFile
	forgotten   *forget.Set
	onDiscard   func()
	disabled    bool
	segmentSize int64

	syncAlways     atomic.Bool // the watermark follows synced, not written
	watermark      atomic.Int64
	watermarkMoved atomic.Pointer[chan struct{}]      // closed when it moves; nil if nobody waits
	bytes          atomic.Int64                       // written by this process
	discarded      atomic.Pointer[DiscardedRange]     // the newest; nil if there is none
	writeErr       atomic.Pointer[storage.WriteError] // why writes are refused; nil if they are not
	room           atomic.Int64                       // bytes that may be appended before the disk is measured again

	mu         sync.Mutex
	earlier    borrowed // appended before pending: large commits, and the frames between them
	pending    []byte   // appended frames, still without their checksums
	appended   int64
	lastChange int64 // the last commit that had effects
	maxVersion uint64
	discarding bool // new commits are discarded, until the store has been rebuilt

	writing    sync.Mutex
	spare      []byte // the next pending
	written    int64
	active     *datadir.File         // the segment being written
	out        vfs.File              // active, open for writing
	index      *datadir.SegmentIndex // of active; nil without history
	sealed     []vfs.File            // earlier segments, not yet synced
	newNames   bool                  // the folder needs syncing
	syncMarked int64                 // the time in the last Synced frame
	failedSize int                   // of the last write that failed

	syncing syncGroup
}

// New returns a Log that is ready once StartAt and OpenSegment have been called.
func New(c Config) *Log {
	return &Log{
		dir:         c.Dir,
		catalog:     c.Catalog,
		state:       c.State,
		forgotten:   c.Forgotten,
		onDiscard:   c.OnDiscard,
		disabled:    c.Disabled,
		segmentSize: c.SegmentSize,
	}
}

// StartAt tells the log the time of the last commit in its files.
func (l *Log) StartAt(end int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.appended, l.written = end, end
	l.syncMarked, l.maxVersion = 0, 0
	l.watermark.Store(end)
	l.syncing.synced.Store(end)
}

// OpenSegment has the log continue at the end of a segment, keeping an index of it if indexed.
func (l *Log) OpenSegment(f *datadir.File, indexed bool) (err error) {
	l.active = f
	if err := f.RemoveIndex(); err != nil {
		return err
	}
	if indexed {
		if l.index, err = f.ScanIndex(); err != nil {
			return err
		}
		if f.Size() == segment.HeaderSize {
			l.index = l.dir.NewSegmentIndex(0) // which also keeps a summary, so the segment need not be read back
		}
		f.Publish(f.Size(), l.index)
	}
	l.out, err = f.OpenWriter()
	return err
}

// Close closes the log's files, without syncing them.
func (l *Log) Close() {
	l.writing.Lock()
	defer l.writing.Unlock()
	for _, out := range append(l.sealed, l.out) {
		if out != nil {
			_ = out.Close() // a sync has already reported all that matters
		}
	}
	l.sealed = nil
}

// Append implements keyspace.Journal.
func (l *Log) Append(t int64, maxVersion uint64, draft *commit.Draft) {
	l.mu.Lock()
	defer l.mu.Unlock()
	chunks := draft.Len()
	l.appended = t
	l.maxVersion = max(l.maxVersion, maxVersion)
	if chunks > 0 {
		l.lastChange = t
	}
	switch {
	case l.discarding && chunks > 0:
		l.onDiscard()
	case l.discarding || l.disabled:
	case chunks > 1 && draft.Outgrown():
		l.earlier.addFrames(l.pending)
		l.earlier.addCommit(t, draft)
		l.pending = nil
		l.room.Add(-int64(draft.Size() + chunks*segment.FrameOverhead))
	default:
		before := len(l.pending)
		l.pending = AppendCommit(l.pending, t, draft)
		l.room.Add(int64(before - len(l.pending)))
	}
}

// AppendCommit appends the frames of the commit at t to frames.
func AppendCommit(frames []byte, t int64, draft *commit.Draft) []byte {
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

// Progress returns the time of the last commit, the time of the last commit that had effects,
// and the highest version so far.
func (l *Log) Progress() (appended, lastChange int64, maxVersion uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.appended, l.lastChange, l.maxVersion
}

// BytesWritten returns how many bytes this process has written to the log.
func (l *Log) BytesWritten() int64 { return l.bytes.Load() }

// Write returns when the commit at t has been written or discarded.
func (l *Log) Write(t int64) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.writeLocked(t)
}

func (l *Log) writeLocked(t int64) {
	if l.written < t {
		l.writePending()
	}
	if !l.syncAlways.Load() && !l.stopped() {
		l.advanceWatermark(l.written)
	}
}

func (l *Log) writePending() {
	l.mu.Lock()
	earlier, frames, appended, maxVersion := l.earlier, l.pending, l.appended, l.maxVersion
	if l.discarding || !l.disabled && len(frames) == 0 && len(earlier) == 0 {
		l.mu.Unlock()
		return
	}
	l.earlier, l.pending, l.spare = nil, l.spare[:0], nil
	l.mu.Unlock()
	if len(earlier) > 0 {
		earlier.addFrames(frames)
		frames = nil
	}

	err := l.state.Reserve(appended, maxVersion)
	switch {
	case l.disabled && err != nil:
		// Without a log, memory cannot be rebuilt, and no commit was promised to be durable.
		l.Refuse(&storage.WriteError{Err: err})
	case err != nil:
		l.discard(l.written, &storage.WriteError{Err: err})
		return
	case !l.disabled && !l.writeFrames(frames, earlier):
		return
	}
	l.written = appended
}

// writeFrames adds whole commits to the active segment, or discards them all. They are in frames,
// whose checksums it fills in, and then in rest, which it copies into frames a part at a time.
func (l *Log) writeFrames(frames []byte, rest borrowed) (ok bool) {
	if l.active.Size() >= l.segmentSize || l.index != nil && l.index.Len() >= datadir.MaxSegmentPostings {
		// If no new segment can be made, the old one grows for now, unless the attempt stopped the log.
		if l.rotate(l.written) != nil && l.stopped() {
			return false
		}
	}
	synced := l.syncing.synced.Load()
	var before datadir.SegmentIndex
	salt, offset := l.active.SegmentHeader.Salt, l.active.Size()
	var forgets []segment.Frame
	if l.index != nil {
		before = *l.index
	}
	written := 0
	for more := true; more; frames = frames[:0] {
		frames = rest.moveTo(frames, keepBuffer/2)
		if more = len(rest) > 0; !more && synced > l.syncMarked {
			frames = segment.Append(frames, segment.Synced, synced, nil)
		}
		segment.Seal(frames, salt, offset+int64(written))
		forgets = l.addToIndex(frames, offset+int64(written), forgets)
		if _, err := l.out.WriteAt(frames, offset+int64(written)); err != nil {
			if l.index != nil {
				*l.index = before
			}
			l.failedSize = written + len(frames) + rest.size()
			l.undoWrite(err)
			return false
		}
		written += len(frames)
	}
	if cap(frames) <= keepBuffer {
		l.spare = frames
	}
	for _, frame := range forgets {
		var e commit.Effect
		_ = l.active.EachEffect(frame, &e, func(*commit.Reader) error { // cannot fail: this process encoded the frame
			l.forgotten.Note(frame.Time, &e)
			return nil
		})
	}
	l.syncMarked = synced
	l.bytes.Add(int64(written))
	l.active.Publish(offset+int64(written), l.index)
	return true
}

// addToIndex indexes frames that will lie at offset, and appends to forgets those that hold a Forget.
func (l *Log) addToIndex(frames []byte, offset int64, forgets []segment.Frame) []segment.Frame {
	if l.index == nil {
		return nil
	}
	for frame := range segment.Each(frames, offset) {
		if l.index.Add(l.active.SegmentHeader.Salt, frame) {
			kept := *frame
			kept.Payload = slices.Clone(frame.Payload)
			forgets = append(forgets, kept)
		}
	}
	return forgets
}

// WriteReplicated writes agreed commits, in runs of whole frames, and moves the watermark past them.
// It need not sync: Raft's own log has them synced, and keeps them until this log does.
func (l *Log) WriteReplicated(runs [][]byte, end, lastChange int64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if writeErr := l.writeErr.Load(); writeErr != nil {
		return writeErr
	}
	if err := l.state.Reserve(end, 0); err != nil {
		return err
	}
	var frames borrowed
	for _, run := range runs {
		frames.addFrames(run)
	}
	size := frames.size()
	if !l.writeFrames(l.spare[:0], frames) {
		return l.discarded.Load().Err
	}
	l.room.Add(-int64(size))
	l.mu.Lock()
	l.appended, l.lastChange = end, max(l.lastChange, lastChange)
	l.mu.Unlock()
	l.written = end
	l.advanceWatermark(end)
	return nil
}
